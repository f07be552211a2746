"""Typed numbers are read as they were meant, or refused."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop.errors import InputError
from eacop.notation import check_single, read_number, read_whole_number, reading_note, split_numbers

TEN_THOUSAND = "10000", "1e4", "1E+4", "10.000", "10,000", "10 000", "10\u202f000", "10'000", "10_000"


@pytest.mark.parametrize("text", [*TEN_THOUSAND, " 10000.0 ", "10.000,0", "1,0e4", "1.000e4", "0.1e5"])
def test_a_count_is_read_in_any_notation(text):
    assert read_whole_number("Budget", text) == 10_000


@pytest.mark.parametrize(
    "text", ["", "ten", "10k", "1e", "2.5", "2,5", "1e-1", "0", "-5", "1e7", "nan", "inf", "1 0", "1.00.000"]
)
def test_a_count_that_is_unreadable_or_out_of_range_is_refused(text):
    with pytest.raises(InputError, match=r"Budget is '.*'\. Give a whole number from 1 to 1,000,000"):
        read_whole_number("Budget", text, 1, 10**6)


@pytest.mark.parametrize("text", ["1e999999999", "1e-" + "9" * 30, "9" * 100_000], ids=len)
def test_an_enormous_number_is_refused_in_a_short_message(text):
    with pytest.raises(InputError) as refusal:
        read_whole_number("Seed", text)
    assert len(str(refusal.value)) < 120


@pytest.mark.parametrize(
    ("text", "meant"),
    {"2,5": 2.5, "0,500": 0.5, "1.234": 1.234, "1 500": 1500, "1.234,5": 1234.5, "−1,5e-3": -0.0015}.items(),
)
def test_a_real_number_is_read_with_either_decimal_mark(text, meant):
    assert read_number("Seconds", text) == meant


@pytest.mark.parametrize(("text", "both"), [("3.600", "3.6 or 3600"), ("1,234", "1234 or 1.234")])
def test_two_readings_are_both_named_unless_the_limits_leave_one(text, both):
    with pytest.raises(InputError, match=f"could be {both}"):
        read_number("Seconds", text)
    assert read_number("Factor", text, 0, 5) == float(text.replace(",", "."))


@given(st.integers(0, 2**63), st.sampled_from(["", ",", ".", " ", "'"]))
def test_no_digit_of_a_grouped_count_is_lost(number, separator):
    assert read_whole_number("Seed", f"{number:,}".replace(",", separator)) == number


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_whatever_python_prints_is_read_back(number):
    assert read_number("Value", repr(number)) == number


def test_only_an_interpreted_number_gets_a_note():
    assert reading_note("10.000", 10_000) == "'10.000' is read as 10000."
    assert reading_note("2,5", 2.5) == "'2,5' is read as 2.5."
    assert reading_note("1e4", 10_000) == reading_note("2.50", 2.5) == ""


@pytest.mark.parametrize(
    ("text", "items"),
    {
        "50 100 200": ["50", "100", "200"],
        "0,5; 0,7, 0.9": ["0,5", "0,7", "0.9"],
        "500 1 000 20 000": ["500", "1 000", "20 000"],
        "1 500 000 none": ["1 500 000", "none"],
        "10 000 200 000": ["10 000", "200 000"],
    }.items(),
)
def test_a_sweep_is_split_between_numbers_and_not_within_them(text, items):
    assert split_numbers(text) == items


def test_a_list_is_not_taken_for_one_number():
    for text in ("50,100", "50 100 200"):
        with pytest.raises(InputError, match="one number or several"):
            check_single("Option 'size'", text)
    for text in (*TEN_THOUSAND, "0,125"):
        check_single("Option 'size'", text)
