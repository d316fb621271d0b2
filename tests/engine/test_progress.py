"""What the progress display says."""

from types import SimpleNamespace

from parallel_mc.engine.goal import Goal
from parallel_mc.engine.progress import progress_display


def test_a_line_has_the_calls_so_far_and_what_the_method_says_of_its_emulator(monkeypatch, capsys):
    monkeypatch.setattr("parallel_mc.engine.progress.LINE_SECONDS", 0)
    state = SimpleNamespace(standing="emulator within 0.3")
    with progress_display(True) as show:
        show(SimpleNamespace(evals=1500, goal=Goal(evals=6000), rounds=[None], counted=[], state=state))
    assert capsys.readouterr().err.endswith("1,500 evaluations (25%)  training; emulator within 0.3\n")
