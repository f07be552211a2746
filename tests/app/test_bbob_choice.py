"""A choice among BBOB's problems, as the Launch page writes it into its address."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import InputError
from eacop.app.web.widgets.problem_filter import BbobChoice


def rising(low, high):
    return st.sets(st.integers(low, high), min_size=1, max_size=6).map(sorted)


@given(rising(1, 24), rising(1, 15), rising(2, 40))
def test_a_choice_is_read_back_from_its_text(functions, instances, dimensions):
    choice = BbobChoice(functions, instances, dimensions)
    assert BbobChoice.parse(str(choice)) == choice


def test_neighbours_are_written_as_ranges():
    assert str(BbobChoice([1, 2, 3, 9], [4], [2, 3, 5])) == "BBOB f1-3,9 i4 d2-3,5"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("BBOB f25 i1 d2", "Functions: '25'"),
        ("BBOB f1 i5-1 d2", "Instances: '5-1'"),
        ("BBOB f1 i1.5 d2", "Instances: '1.5'"),
        ("BBOB f1 i1-9999 d2", "at most 100"),
        ("BBOB f1 i1 d1", "Dimensions: '1'"),
    ],
)
def test_a_bad_choice_names_its_field(text, complaint):
    with pytest.raises(InputError, match=complaint):
        BbobChoice.parse(text)
