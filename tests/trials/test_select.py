import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_recog.errors import UsageError
from bids_recog.trials.select import indicator, matches

TABLE = pd.DataFrame(
    {"kind": ["Old", "new", None, "None"], "code": ["1", "2.0", "3", None]}, dtype=object
)


@pytest.mark.parametrize(
    ("selector", "rows"),
    [
        ({"kind": " OLD "}, [0]),
        ({"KIND": ["old", "new"]}, [0, 1]),
        ({"code": 2}, [1]),
        ({"code": "1.0"}, [0]),
        ({"kind": "n/a"}, [2]),
        ({"kind": "none"}, [3]),
        ({"kind": {"not": "old"}}, [1, 3]),
        ({"kind": {"not": "n/a"}}, [0, 1, 3]),
        ({"code": {"min": 2}}, [1, 2]),
        ({"code": {"min": 1, "max": 3, "not": 2}, "kind": {"not": "x"}}, [0]),
        ({}, [0, 1, 2, 3]),
    ],
)
def test_selectors(selector, rows):
    assert np.flatnonzero(matches(TABLE, selector)).tolist() == rows


def test_a_missing_value_is_never_scored_zero():
    np.testing.assert_array_equal(indicator(TABLE, {"kind": "old"}), [1, 0, np.nan, 0])
    np.testing.assert_array_equal(indicator(TABLE, {"kind": "n/a"}), [0, 0, 1, 0])


def test_a_mistyped_column_gets_the_nearest():
    with pytest.raises(UsageError, match="Did you mean 'kind'"):
        matches(TABLE, {"kinds": "old"})


columns = st.lists(st.none() | st.integers(-3, 3), min_size=1, max_size=12)


@given(
    columns, st.lists(st.integers(-3, 3), min_size=1), st.sampled_from(["{}", "{}.0", " {:03} "])
)
def test_a_value_its_negation_and_missing_share_out_the_rows(values, wanted, spelling):
    cells = [None if value is None else spelling.format(value) for value in values]
    table = pd.DataFrame({"x": cells}, dtype=object)
    among, others, missing = (
        matches(table, {"x": test}) for test in (wanted, {"not": wanted}, "n/a")
    )
    assert among.tolist() == [value in wanted for value in values]
    assert (among.astype(int) + others + missing == 1).all()


@given(columns, st.integers(-3, 3), st.integers(-3, 3))
def test_keys_are_anded_and_ranges_are_inclusive(values, low, other):
    table = pd.DataFrame({"x": values, "y": values[::-1]}, dtype=float)
    expected = [
        x is not None and x >= low and y == other for x, y in zip(values, values[::-1], strict=True)
    ]
    assert matches(table, {"x": {"min": low}, "y": other}).tolist() == expected
