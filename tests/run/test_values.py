"""Counts, times and settings as people type them."""

import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc import InputError
from parallel_mc.run.values import parse_count, parse_real, parse_seconds, parse_settings

NEARLY_NUMBERS = st.text("0123456789.,_:-+*^eEkMhmsd% ", max_size=14) | st.text(max_size=20)


@pytest.mark.parametrize(
    ("text", "count"),
    [("1e6", 10**6), ("1_000_000", 10**6), ("1,000,000", 10**6), ("2^20", 2**20), ("2**20", 2**20), ("10M", 10**7),
     ("1.5k", 1500), ("3*10^9", 3 * 10**9), ("3e9", 3 * 10**9), ("9007199254740993", 2**53 + 1), ("1.1e2", 110)],
)  # fmt: skip
def test_counts_are_read_exactly(text, count):
    assert parse_count(text) == count


@pytest.mark.parametrize(
    "text", ["", "1.5", "-1", "1,5", "1,00,000", "1.000", "1.000.000", "inf", "nan", "9^999", "1e999"]
)
def test_doubtful_counts_are_refused(text):
    with pytest.raises(InputError):
        parse_count(text)


@given(st.integers(0, 10**30), st.sampled_from(["{}", "{:,}", "{:_}", " {} ", "+{}"]))
def test_any_count_survives_its_usual_spellings(count, spelling):
    assert parse_count(spelling.format(count)) == count


@given(st.integers(0, 999), st.integers(0, 30), st.sampled_from(["^", "**"]))
def test_powers_and_multiples_lose_no_digit(base, power, sign):
    assert parse_count(f"{base}{sign}{power}") == base**power
    assert parse_count(f"{base}e{power}") == base * 10**power
    assert parse_count(f"{base}.{power:02}M") == base * 10**6 + power * 10**4


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("15m", 900), ("01:30:00", 5400), ("2-00:00:00", 172800), ("1h30m", 5400), ("0.5", 0.5),
     ("10:30", 630), ("1-12", 129600), ("1-0:30", 88200), ("2 Hours", 7200), ("250ms", 0.25)],
)  # fmt: skip
def test_times_are_read_as_seconds_units_or_slurm_writes_them(text, seconds):
    assert parse_seconds(text) == seconds


@pytest.mark.parametrize("text", ["", "-5", "1:2:3:4", "1h30", "5 parsecs", "1,5h", "1:", "h"])
def test_doubtful_times_are_refused(text):
    with pytest.raises(InputError, match="not a time"):
        parse_seconds(text)


@given(st.integers(0, 400), st.integers(0, 23), st.integers(0, 59), st.integers(0, 59))
def test_any_time_survives_its_usual_spellings(d, h, m, s):
    seconds = ((24 * d + h) * 60 + m) * 60 + s
    spellings = [f"{d}-{h:02}:{m:02}:{s:02}", f"{24 * d + h}:{m:02}:{s:02}", f"{d}d{h}h {m}min {s}s", f"{seconds}"]
    assert [parse_seconds(text) for text in spellings] == [seconds] * 4


@given(NEARLY_NUMBERS)
def test_any_text_gives_a_number_that_python_agrees_with_or_an_input_error(text):
    for parse, kinds in ((parse_count, int), (parse_seconds, float), (parse_real, float)):
        with contextlib.suppress(InputError):
            value = parse(text)
            assert isinstance(value, kinds)
            with contextlib.suppress(ValueError):
                assert float(value) == float(text) or math.isnan(value)


@pytest.mark.parametrize("text", ["1e-3", "0.001", "1D-3", "10^-3", "0.1%", "1e\N{MINUS SIGN}3", "1/1000"])
def test_tolerances_are_read_as_meant(text):
    assert parse_real(text) == pytest.approx(1e-3, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.5", 1.5), ("3", 3), ("007", 7), ("2*pi", 2 * math.pi), ("2^10", 1024), ("True", True), ("false", False),
     ("optimal", "optimal"), ("'3'", "3"), ("[[0,0.5,inf]]", [[0, 0.5, math.inf]]), ("data/a.csv", "data/a.csv"),
     ("2024-11-12", "2024-11-12"), ("\N{MINUS SIGN}1", -1), ("open('f')", "open('f')")],
)  # fmt: skip
def test_a_setting_is_a_number_a_literal_or_else_text(text, value):
    found = parse_settings([f"a={text}"])["a"]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("items", [["mass"], ["mass="], ["=1"], ["a=1", "a=2"], ["a=1,5"]])
def test_malformed_settings_are_refused(items):
    with pytest.raises(InputError):
        parse_settings(items)


@given(NEARLY_NUMBERS | st.text("[](),'0123456789.^*/-pinfx ", max_size=14))
def test_any_setting_gives_a_value_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert list(parse_settings([f"a={text}"])) == ["a"]
