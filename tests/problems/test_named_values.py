"""`args`, dicts of values, and the names that users give."""

import json
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from judging import METHODS, assert_right, bits, integrate

import parallel_mc as pmc
from parallel_mc.report.command import main as report

SQUARE = [(0, 1)] * 2
HALVES = pmc.Histogram(lambda x: x[:, 0], [0, 0.5, 1])
ODD = ["K/π é", "$5 or $x^{", "_<b>&%2F", "."]


def named(x):
    return {"z": x[..., 0], "a": x[..., None] * [1, 2, 3], "wave": 1j * x[..., 1]}


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(("args", "exact"), [((2.0, "abc"), 3), (2.0, 1), (np.ones(3), 1.5), ([1, 3], 2)])
def test_args_follow_the_points_and_anything_but_a_tuple_is_one_argument(args, exact, vectorized):
    def f(x, a, word="a"):
        return x[..., 0] * np.sum(a) * len(word)

    assert_right(integrate("vegas", f, args=args, vectorized=vectorized, evals=2**10), exact)


def test_args_that_do_not_fit_are_refused_at_once():
    with pytest.raises(pmc.InputError, match=r"f\(x, \*args\) with 1 args: missing.*'b'"):
        pmc.Integral(lambda x, a, b: x, (0, 1), args=[1, 2])


@pytest.mark.parametrize("method", METHODS)
def test_a_dict_gives_the_numbers_of_an_array_under_its_keys(method):
    result = integrate(method, lambda x: {"b": x[:, 0], "a": x}, SQUARE, evals=2**11)
    plain = integrate(method, lambda x: x[:, [0, 0, 1]], SQUARE, evals=2**11)
    for ours, theirs in zip(
        (result.value, result.error, *result.interval()), (plain.value, plain.error, *plain.interval()), strict=True
    ):
        assert list(ours) == ["b", "a"] and type(ours["b"]) is float and [ours["b"], *ours["a"]] == theirs.tolist()
    assert np.array_equal(result.covariance, plain.covariance)


def test_each_entry_keeps_its_shape_and_kind_through_bins_files_and_merges(tmp_path):
    result = integrate("vegas", named, SQUARE, histograms=[HALVES], output=tmp_path / "run.h5")
    loaded = pmc.load(tmp_path / "run.h5")
    for found in (result, loaded, pmc.merge([loaded])):
        assert [(name, np.shape(v), np.iscomplexobj(v)) for name, v in found.value.items()] == [
            ("z", (), False), ("a", (2, 3), False), ("wave", (), True),
        ]  # fmt: skip
        np.testing.assert_equal(found.error, result.error)
        np.testing.assert_allclose(found.histograms[0].value["a"].sum(axis=0), result.value["a"])
    assert str(loaded) == str(result) and str(result).splitlines()[2].startswith("a [0, 1] ")


def test_a_function_of_one_point_may_refill_one_dict_in_any_order():
    held = {}

    def refilled(point):
        held.clear()
        held.update(list(named(point).items())[:: -1 if calls else 1])
        calls.append(1)
        return held

    calls = []
    one, batches = (integrate("crude", f, SQUARE, evals=300, vectorized=f is named).value for f in (refilled, named))
    np.testing.assert_equal(one, batches)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: {"a": x} if len(x) < 9 else {"b": x}, r"keys \['a'\] at first, and the keys \['b'\] later"),
        (lambda x: {"a": x} if len(x) < 9 else {"a": x, "b": x}, "always return the same"),
        (lambda x: {"a": x} if len(x) < 9 else x, "no dict later"),
        (lambda x: x if len(x) < 9 else {"a": x}, "array of numbers"),
        (lambda x: {"a": 1j * x, "b": x * (1 if len(x) < 9 else 1j)}, "'b' was real at first"),
        (lambda x: {"a": x, "b": x.sum()}, r"shape \(\) under 'b'"),
        (lambda x: {"a": {"b": x}}, "under 'a'"),
        (lambda x: {1: x}, "all of them text"),
        (lambda x: {}, "must have keys"),
    ],
)
def test_a_dict_that_changes_or_holds_other_things_is_refused(f, cause):
    with pytest.raises(pmc.InputError, match=cause):
        integrate("crude", f)


def test_other_keys_are_another_problem_but_other_names_are_not(tmp_path):
    def solve(key, name, evals):
        histogram = pmc.Histogram(HALVES.observable, HALVES.edges, name)
        keywords = {"histograms": [histogram], "evals": evals, "output": tmp_path / "run.h5", "resume": True}
        return integrate("crude", lambda x: {key: x}, **keywords)

    solve("a", None, 100)
    assert solve("a", "new", 200).histograms[0].name == "new"
    with pytest.raises(pmc.InputError, match="another problem"):
        solve("b", "new", 300)


@settings(max_examples=15)
@given(st.lists(st.text(st.characters(min_codepoint=1, codec="utf-8") | st.sampled_from("/%.25F"), min_size=1),
                min_size=1, max_size=4, unique=True))  # fmt: skip
def test_any_keys_come_back_from_the_file(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("names") / "run.h5"
    result = integrate("crude", lambda x: dict.fromkeys(names, x[:, 0]), evals=20, output=path)
    assert list(pmc.load(path).value.items()) == list(result.value.items())


def test_names_stay_text_in_the_file_the_report_the_picture_and_a_notebook(tmp_path, capsys):
    path, picture = str(tmp_path / "run.h5"), tmp_path / "run.svg"
    result = integrate(
        "multichannel", lambda x: dict.fromkeys(ODD, x[:, 0]), output=path,
        channels=[pmc.Channel(np.sqrt, lambda x: 2 * x[:, 0], name=f"{name}c") for name in ODD],
        histograms=[pmc.Histogram(HALVES.observable, HALVES.edges, name=f"{name}h") for name in ODD],
    )  # fmt: skip
    with h5py.File(path) as file:
        assert file["result/histograms/0/name"].asstr()[()] == "K/π éh" and len(file["result/value"]) == len(ODD)
    assert report([path, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found["value"]) == ODD and found["details"]["channel_names"] == [f"{name}c" for name in ODD]
    assert [histogram["name"] for histogram in found["histograms"]] == [f"{name}h" for name in ODD]
    with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
        assert report([path, "--plot", str(picture)]) == 0
    text, drawn = capsys.readouterr().out, {line.strip() for line in ElementTree.parse(picture).getroot().itertext()}
    assert all(name + end in text and name + end in drawn for name in ODD for end in ("", "c", "h"))
    assert "_&lt;b&gt;&amp;%2F" in result._repr_html_()


def test_a_channel_is_named_in_complaints():
    with pytest.raises(pmc.InputError, match=r"channel 0 \(K\*\)"):
        integrate("auto", lambda x: x, channels=[pmc.Channel(np.sqrt, lambda x: x[:, 0], name="K*")])


@pytest.mark.parametrize("name", [1, b"a", "a\0b", "\udc80"])
def test_a_name_that_is_not_text_is_refused(name):
    with pytest.raises(pmc.InputError, match="must be text"):
        pmc.Histogram(np.sum, [0, 1], name=name)


def test_one_number_converts_and_formats_and_several_say_why_not():
    one, wave = (integrate("crude", lambda x, a=a: a * x, evals=100) for a in (1, 1j))
    assert float(one) == one.value[0] and complex(wave) == wave.value[0] and f"{one}" == str(one)
    assert f"{one:.3g}" == f"{one.value[0]:.3g}" and bits(one) != bits(wave)
    with pytest.raises(TypeError, match="use complex"):
        float(wave)
    with pytest.raises(TypeError, match="8 components"):
        f"{integrate('crude', named, SQUARE, evals=100):.3g}"
