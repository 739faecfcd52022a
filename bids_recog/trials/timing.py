"""Trials against the clock of their runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_recog.dataset.columns import locate
from bids_recog.dataset.recordings import Recording
from bids_recog.dataset.runs import Run
from bids_recog.errors import DataError
from bids_recog.notes import Notes, plural
from bids_recog.trials.events import RECORDING
from bids_recog.trials.table import IS_TRIAL

# The position of a row's run among the analysed runs of its task.
RUN = "_run"


def timing(rows: pd.DataFrame, duration: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The onsets and durations of rows that are to be modelled; `duration` replaces their own."""
    onsets = rows["onset"].to_numpy(float)
    durations = (
        rows["duration"].to_numpy(float) if duration is None else np.full(len(rows), duration)
    )
    if len(gaps := np.flatnonzero(np.isnan(onsets))):
        raise DataError(
            f"{locate(rows, gaps[0])}: the onset is n/a in a row that is modelled. Fill it in, or "
            "leave the row out with rows under [tasks]."
        )
    if len(gaps := np.flatnonzero(np.isnan(durations))):
        raise DataError(
            f"{locate(rows, gaps[0])}: the duration is n/a in a row that is modelled. Fill it in, "
            "or give the task's trials a fixed duration, such as duration = 2.0, under [tasks]."
        )
    return onsets, durations


def is_timed(rows: pd.DataFrame) -> np.ndarray:
    return (rows["onset"].notna() & rows["duration"].notna()).to_numpy()


def place_in_runs(
    events: pd.DataFrame, recordings: Sequence[Recording], runs: Sequence[Run], notes: Notes
) -> pd.DataFrame:
    """The rows that fall in the analysed runs, numbered by run."""
    position = {recordings.index(run.recording): index for index, run in enumerate(runs)}
    events = events[events[RECORDING].isin(position)]
    events = events.assign(**{RUN: events[RECORDING].map(position).astype(int)})
    past_end = np.zeros(len(events), bool)
    for index, run in enumerate(runs):
        own = (events[RUN] == index).to_numpy()
        past_end[own] = _past_end(events[own], run, notes)
    untimed = ~events[IS_TRIAL].to_numpy() & ~is_timed(events)
    if untimed.any():
        task = runs[0].recording.task
        notes.note(
            f"Task {task}: ignored {plural(int(untimed.sum()), 'row')} with no onset or duration, "
            "none a trial."
        )
    return events[~past_end & ~untimed].reset_index(drop=True)


def _past_end(rows: pd.DataFrame, run: Run, notes: Notes) -> np.ndarray:
    length = run.n_scans * run.tr
    late = (rows["onset"] >= length).to_numpy()
    if 2 * late.sum() > len(rows) and rows["onset"].max() > 10 * length:
        raise DataError(
            f"{run.recording.events}: onsets reach {rows['onset'].max():g}, but the run lasts "
            f"{length:g} s. If they are in milliseconds, divide them by 1000; they must count "
            "seconds from the run's first scan."
        )
    if rows["duration"].median() > 1.5 * length:
        raise DataError(
            f"{run.recording.events}: most durations are longer than the run ({length:g} s), so "
            "they seem to be in milliseconds. Divide them by 1000."
        )
    if n_late := int((late & rows[IS_TRIAL]).sum()):
        notes.warn(
            f"{run.name}: dropped {plural(n_late, 'trial')} at or past the end of the run "
            f"({length:g} s)."
        )
    return late
