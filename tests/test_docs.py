"""The manual's Python examples run, page by page, and its links lead somewhere."""

import re
import sys
from pathlib import Path

import pytest
from launching import mpirun

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def program(page):
    """The page's Python blocks, with all else blanked so that a traceback names the page's own lines."""
    lines, indent = [], None
    for line in page.read_text().splitlines():
        if line.strip().startswith("```"):
            indent, line = (line.index("`") if line.strip() == "```python" else None), ""
        lines.append("" if indent is None else line[indent:])
    return "\n".join(lines)


@pytest.mark.parametrize("page", [page for page in PAGES if program(page).strip()], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = program(page)
    if "mpi4py" not in source:
        monkeypatch.setattr(sys, "argv", [page.name])
        exec(compile(source, str(page), "exec"), {"__name__": "__main__"})
        return
    # MPI must not start in this process, whose children would take themselves for its ranks.
    Path("page.py").write_text(source)
    finished = mpirun(1, "page.py")
    assert finished.returncode == 0, finished.stderr


def test_the_readme_links_to_every_page():
    readme, *manual = PAGES
    assert [page.name for page in manual if f"(docs/{page.name})" not in readme.read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings_that_exist(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], anchor
