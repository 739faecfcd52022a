"""A task's events files as one table, in the order in which things happened."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_recog.dataset.columns import SOURCE, locate, numbers
from bids_recog.dataset.recordings import Recording
from bids_recog.dataset.tables import read_table
from bids_recog.errors import DataError, all_or_errors, listing
from bids_recog.notes import Notes

# The position of a row's recording among those of its task.
RECORDING = "_recording"
STANDARD_COLUMNS = ("onset", "duration", "trial_type", "response_time")
# Longer than any run, and shorter than most runs counted in milliseconds.
_LONGEST_RUN_SECONDS = 4 * 3600


def read_events(
    recordings: Sequence[Recording], named: Sequence[str], notes: Notes
) -> pd.DataFrame:
    """All rows of the recordings that have events. `named` columns keep the study's spelling."""
    expected = list(dict.fromkeys([*named, *STANDARD_COLUMNS]))
    numbered = [(index, one) for index, one in enumerate(recordings) if one.events]
    tables = all_or_errors(lambda pair: _read_run(*pair, expected, notes), numbered)
    spelling: dict[str, str] = {}
    for table in tables:
        # Runs may spell a column differently, but one file may also have both Word and word.
        if len({name.casefold() for name in table.columns}) == len(table.columns):
            table.columns = [spelling.setdefault(name.casefold(), name) for name in table.columns]
    for (_, recording), table in zip(numbered, tables, strict=True):
        absent = [name for name in expected if name not in table and any(name in t for t in tables)]
        if table.empty:
            notes.warn(f"The events file of {recording.name} has no rows.")
        elif absent:
            notes.warn(
                f"The events of {recording.name} lack {listing(absent)}, which is n/a there."
            )
    return pd.concat(tables, ignore_index=True)


def _read_run(index: int, recording: Recording, expected: list[str], notes: Notes) -> pd.DataFrame:
    path = recording.events
    assert path is not None
    table = read_table(path, expected, notes)
    # Names that start with an underscore are the trial table's own.
    table.columns = [f"events{name}" if name[0] == "_" else name for name in table.columns]
    if recording.scanned and "onset" not in table:
        raise DataError(
            f"{path} has no column onset (it has {listing(table.columns)}). The first row of an "
            "events file names its columns, onset and duration among them."
        )
    timing = {
        name: numbers(table, name, path) if name in table else np.full(len(table), np.nan)
        for name in ("onset", "duration")
    }
    table = table.assign(**timing, **{SOURCE: [f"{path}, line {n}" for n in table.index]})
    if len(negative := np.flatnonzero(timing["duration"] < 0)):
        raise DataError(
            f"{locate(table, negative[0])}: the duration is negative "
            f"({timing['duration'][negative[0]]:g}). Write its length in seconds, 0, or n/a."
        )
    onsets = table["onset"]
    if recording.scanned and onsets.max() - onsets.min() > _LONGEST_RUN_SECONDS:
        raise DataError(
            f"{path}: onsets reach {onsets.max():g}, so they seem to be in milliseconds. BIDS "
            "needs seconds: divide onset and duration by 1000."
        )
    # A row without an onset, such as a rating, stays behind the row that it belongs to.
    order = np.argsort(onsets.ffill().fillna(-np.inf).to_numpy(), kind="stable")
    return table.iloc[order].assign(**{RECORDING: index})
