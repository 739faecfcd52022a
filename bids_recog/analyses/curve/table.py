"""Read the six-column table of the P-CIT toolbox."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_recog.analyses.curve.matlab import read_matrix
from bids_recog.dataset.columns import SOURCE, numbers
from bids_recog.dataset.tables import read_table
from bids_recog.errors import DataError, NothingSelectedError, listing
from bids_recog.notes import Notes, plural
from bids_recog.trials.select import is_among

COLUMNS = ("subject", "trial", "category", "predictor", "dependent", "net_effect_cluster")
_OPTIONAL = ("trial", "category")
_TOOLBOX_NAMES = {
    "subject_id": "subject",
    "predictor_var": "predictor",
    "dependent_var": "dependent",
    "net_effect_clusters": "net_effect_cluster",
}
# How MATLAB and R write a missing number.
_NOT_A_NUMBER = ("nan", "na")


def read_curve_table(path: Path, notes: Notes) -> pd.DataFrame:
    """The six columns, with numeric `predictor` and `dependent`, and each row's place."""
    table = _from_matlab(path, notes) if path.suffix.lower() == ".mat" else _from_text(path, notes)
    if table.empty:
        raise DataError(f"{path} has a header, but no rows.")
    return table


def with_categories(table: pd.DataFrame, wanted: Sequence[str], notes: Notes) -> pd.DataFrame:
    """The rows of these categories, baseline rows included; all rows if none is named."""
    if not wanted:
        return table
    for category in wanted:
        if not is_among(table["category"], [category]).any():
            present = listing(table["category"].fillna("n/a").unique())
            raise NothingSelectedError(f"No row has the category {category}. There are: {present}.")
    kept = is_among(table["category"], wanted)
    notes.note(f"Left out {plural(int((~kept).sum()), 'row')} of other categories.")
    return table[kept]


def _from_text(path: Path, notes: Notes) -> pd.DataFrame:
    table = read_table(path, [*COLUMNS, *_TOOLBOX_NAMES], notes, headerless=COLUMNS)
    table = table.rename(
        columns={old: new for old, new in _TOOLBOX_NAMES.items() if new not in table}
    )
    if absent := [name for name in COLUMNS if name not in table and name not in _OPTIONAL]:
        raise DataError(
            f"{path} has no column {listing(absent)} (it has: {listing(table.columns)}). The table "
            f"needs {listing(COLUMNS)}: by these names, or in this order without a header."
        )
    table = table.reindex(columns=COLUMNS)
    for name in ("predictor", "dependent"):
        table[name] = table[name].mask(is_among(table[name], _NOT_A_NUMBER))
        table[name] = numbers(table, name, path)
    return table.assign(**{SOURCE: [f"line {line}" for line in table.index]})


def _from_matlab(path: Path, notes: Notes) -> pd.DataFrame:
    name, matrix = read_matrix(path)
    notes.note(f"{path.name}: read the matrix {name}.")
    if len(infinite := np.flatnonzero(np.isinf(matrix).any(axis=1))):
        raise DataError(f"{path}, row {listing(infinite + 1)}: a value is infinite. Write NaN.")
    table = pd.DataFrame(matrix, columns=list(COLUMNS))
    for label in ("subject", "trial", "category", "net_effect_cluster"):
        table[label] = table[label].map("{:.17g}".format, na_action="ignore")
    return table.assign(**{SOURCE: [f"row {row + 1}" for row in table.index]})
