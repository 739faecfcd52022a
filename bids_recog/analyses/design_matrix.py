"""What every model of a run's time series shares: its nuisance columns and the data's scale."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_recog.dataset.runs import Run
from bids_recog.methods.glm import percent_of_mean
from bids_recog.methods.regressors import cosine_basis, trial_regressors
from bids_recog.notes import Notes
from bids_recog.trials.select import value_keys
from bids_recog.trials.timing import timing


@dataclass(frozen=True)
class Nuisance:
    names: list[str]
    values: np.ndarray  # (n_kept_scans, len(names))
    drifts: list[str]  # those of the names that are cosines


def nuisance_columns(run: Run, others: pd.DataFrame, high_pass: float) -> Nuisance:
    """The columns of no interest at a run's kept scans.

    They are one for each `trial_type` of `others` (this run's events that are not analysed),
    the confounds, the cosines with a period of `high_pass` seconds or more, and a constant.
    """
    types = value_keys(others["trial_type"]) if "trial_type" in others else ["events"] * len(others)
    kinds, kind = np.unique(types, return_inverse=True)
    events = event_columns(run, others) @ (kind[:, None] == np.arange(len(kinds)))
    drifts = cosine_basis(run.n_scans, run.tr, high_pass or np.inf)
    cosines = [f"drift_{number + 1}" for number in range(drifts.shape[1])]
    names = [
        *(f"other_{name}" for name in kinds),
        *run.confounds.names,
        *cosines,
        "constant",
    ]
    timeless = np.column_stack([run.confounds.values, drifts, np.ones(run.n_scans)])
    return Nuisance(names, np.hstack([events, timeless[run.keep]]), cosines)


def event_columns(run: Run, rows: pd.DataFrame, duration: float | None = None) -> np.ndarray:
    """The canonical response to each row at the run's kept scans, (n_kept_scans, n_rows)."""
    return trial_regressors(*timing(rows, duration), run.frame_times[run.keep])


def percent_signal(data: np.ndarray, run: Run, notes: Notes) -> np.ndarray:
    """A run's kept scans as percent change from each voxel's mean; do not write to the result."""
    kept = data if run.keep.all() else data[run.keep]
    scaled = percent_of_mean(kept)
    if scaled is None:
        notes.note(
            f"The BOLD of task {run.recording.task} is centred already, so it was not scaled: "
            "effects are in its own units, not in percent."
        )
    return kept if scaled is None else scaled
