"""Activity patterns from a task's BOLD: one for each trial, item, or item and run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_recog.analyses.context import Participant
from bids_recog.analyses.design_matrix import event_columns, nuisance_columns, percent_signal
from bids_recog.dataset.bold import Bold
from bids_recog.dataset.columns import locate, numbers
from bids_recog.errors import DataError, listing
from bids_recog.methods.glm import pooled_ar1, project_out, whiten
from bids_recog.methods.item_patterns import HIGH_INFLATION, item_model
from bids_recog.methods.regressors import spm_derivative, trial_regressors
from bids_recog.methods.single_trial import outlying_patterns, separate_weights
from bids_recog.notes import Notes, plural
from bids_recog.trials.table import IS_TRIAL
from bids_recog.trials.timing import RUN, is_timed, timing

# A trial whose scans catch less of its response than this would be estimated from noise alone.
_LEAST_RESPONSE = 0.1
_VOXELS_FOR_AR1 = 2000


@dataclass(frozen=True)
class Patterns:
    kind: str  # "trials", "items" or "items-by-run"
    values: np.ndarray  # (n_patterns, n_voxels) float32
    table: pd.DataFrame  # the trials behind them, with their index labels
    pattern: np.ndarray  # (len(table),) the row of `values` that each trial went into
    inflation: np.ndarray  # (n_patterns,) variance inflation
    outlying: np.ndarray  # (n_patterns,)
    residuals: np.ndarray | None = None  # (n_scans, n_voxels)
    dof: int = 0

    @property
    def first_trials(self) -> np.ndarray:
        """The position in `table` of each pattern's first trial."""
        return np.unique(self.pattern, return_index=True)[1]

    @property
    def runs(self) -> np.ndarray:
        return self.table[RUN].to_numpy()[self.first_trials]


@dataclass(frozen=True)
class _WhiteRun:
    trials: pd.DataFrame
    seen: np.ndarray  # (n_trials,) whether the scans catch the trial's response
    regressors: np.ndarray  # (n_scans, n_trials, n_bases)
    nuisance: np.ndarray
    response_times: np.ndarray  # (n_scans, 0 or 1)
    data: np.ndarray


def trial_patterns(
    participant: Participant,
    task: str,
    trials: pd.DataFrame,
    notes: Notes,
    *,
    derivative: bool = True,
    rt_regressor: bool = False,
    bold: Bold | None = None,
) -> Patterns:
    """Least-squares-separate estimates, in percent signal, of some of a task's trials.

    All its other trials are in each model too. `bold` replaces the unsmoothed data.
    """
    values, labels, inflation = [], [], []
    for run in _white_runs(participant, task, trials, notes, derivative, rt_regressor, bold):
        pooled = run.regressors.sum(axis=1)
        fit = separate_weights(run.regressors, _with_rt(run.nuisance, run.response_times, pooled))
        kept = run.trials.index.isin(trials.index) & run.seen & np.isfinite(fit.inflation)
        values.append(fit.estimate(run.data)[kept])
        labels += list(run.trials.index[kept])
        inflation += list(fit.inflation[kept])
    _report_dropped(task, trials, labels, notes)
    table, stacked = trials.loc[labels], np.concatenate(values)
    patterns = Patterns(
        "trials",
        stacked,
        table,
        np.arange(len(table)),
        np.array(inflation),
        outlying_patterns(stacked),
    )
    _report_doubtful(task, patterns, "single-trial estimate", notes)
    return patterns


def item_patterns(
    participant: Participant,
    task: str,
    trials: pd.DataFrame,
    notes: Notes,
    *,
    by_run: bool,
    derivative: bool = True,
    rt_regressor: bool = False,
    with_residuals: bool = False,
) -> Patterns:
    """A t-map for each item of `trials`, from one GLM over all runs or from one a run.

    The task's other trials have regressors of their own, so leaving an item out does not change
    the rest. `with_residuals` gives coefficients in place of t, and the noise to weigh them by.
    """
    from scipy.linalg import block_diag

    white = _white_runs(participant, task, trials, notes, derivative, rt_regressor, None)
    values, residuals, dof = [], [], 0
    inflation: list[float] = []
    pattern: dict[int, int] = {}
    for runs in ([run] for run in white) if by_run else [list(white)]:
        rows = pd.concat([run.trials for run in runs])
        wanted = rows.index.isin(trials.index) & np.concatenate([run.seen for run in runs])
        # Trials without an item share the code -1, and so one regressor.
        codes, column = np.unique(2 * pd.factorize(rows["item"])[0] + wanted, return_inverse=True)
        regressors = _sum_by_column(runs, column)
        nuisance = block_diag(*(run.nuisance for run in runs))
        times = np.concatenate([run.response_times for run in runs])
        model = item_model(
            regressors, _with_rt(nuisance, times, regressors.reshape(len(times), -1))
        )
        if model.shared_derivative:
            notes.note(
                f"Task {task} is too rapid for a temporal derivative of each item, so the items "
                "share one."
            )
        kept = (codes % 2 == 1) & np.isfinite(model.inflation)
        if not kept.any():
            continue
        number = len(inflation) + np.cumsum(kept) - 1
        pattern |= dict(zip(rows.index[kept[column]], number[column[kept[column]]], strict=True))
        inflation += list(model.inflation[kept])
        if with_residuals:
            data = np.concatenate([run.data for run in runs])
            values.append(model.estimate(data)[kept])
            residuals.append(model.residuals(data))
            dof += model.dof
        else:
            values.append(model.t_maps([run.data for run in runs])[kept])
    _report_dropped(task, trials, list(pattern), notes)
    stacked = np.concatenate(values)
    patterns = Patterns(
        "items-by-run" if by_run else "items",
        stacked,
        trials.loc[list(pattern)],
        np.array(list(pattern.values())),
        np.array(inflation),
        outlying_patterns(stacked),
        np.concatenate(residuals) if residuals else None,
        dof,
    )
    _report_doubtful(task, patterns, "item pattern", notes)
    return patterns


def _white_runs(
    participant: Participant,
    task: str,
    wanted: pd.DataFrame,
    notes: Notes,
    derivative: bool,
    rt_regressor: bool,
    bold: Bold | None,
) -> Iterator[_WhiteRun]:
    """Each run that has a wanted trial, whitened with one AR(1) coefficient."""
    bold, events = bold or participant.bold(task), participant.events(task)
    events = events[events.index.isin(wanted.index) | is_timed(events)]
    for index in np.unique(wanted[RUN]):
        run, rows = bold.runs[index], events[events[RUN] == index]
        trials, scans = rows[rows[IS_TRIAL]], np.flatnonzero(run.keep)
        onsets, durations = timing(trials)
        times = run.frame_times[scans]
        bases = [event_columns(run, trials)]
        if derivative:
            slopes = trial_regressors(onsets, durations, times, spm_derivative())
            overlap = (slopes * bases[0]).sum(axis=0) / ((bases[0] ** 2).sum(axis=0) + 1e-300)
            bases.append(slopes - overlap * bases[0])
        peaks = trial_regressors(np.zeros(len(trials)), durations, np.arange(16.0)).max(axis=0)
        on_task = np.zeros((len(scans), 0))
        if rt_regressor:
            rt = numbers(trials, "rt")
            on_task = trial_regressors(onsets[rt > 0], rt[rt > 0], times).sum(axis=1, keepdims=True)
        high_pass = participant.study.input.high_pass
        nuisance = nuisance_columns(run, rows[~rows[IS_TRIAL]], high_pass).values
        data = percent_signal(bold.data[index], run, notes)
        # A regressor for every trial would absorb the slow noise, and bias the coefficient down.
        pooled = np.column_stack([*(basis.sum(axis=1) for basis in bases), nuisance])
        rho = pooled_ar1(data[:, :: 1 + data.shape[1] // _VOXELS_FOR_AR1], pooled, scans)
        yield _WhiteRun(
            trials,
            bases[0].max(axis=0) >= _LEAST_RESPONSE * peaks,
            np.stack([whiten(basis, rho, scans) for basis in bases], axis=2),
            whiten(nuisance, rho, scans),
            whiten(on_task, rho, scans),
            whiten(data - data.mean(axis=0), rho, scans),
        )


def _sum_by_column(runs: Sequence[_WhiteRun], column: np.ndarray) -> np.ndarray:
    """(n_scans of all runs, n_columns, n_bases), given the column of each of the runs' trials."""
    ends = np.cumsum([len(run.trials) for run in runs])[:-1]
    members = np.split(np.arange(column.max() + 1)[:, None] == column, ends, axis=1)
    return np.concatenate([own @ run.regressors for own, run in zip(members, runs, strict=True)])


def _with_rt(nuisance: np.ndarray, response_times: np.ndarray, stimuli: np.ndarray) -> np.ndarray:
    """Add the part of the response-time regressor that the stimuli do not explain, if any."""
    if response_times.any():
        extra = project_out(response_times, np.hstack([stimuli, nuisance]))
        if np.linalg.norm(extra) > 1e-6 * np.linalg.norm(response_times):
            return np.hstack([nuisance, extra])
    return nuisance


def _report_dropped(task: str, trials: pd.DataFrame, kept: list[int], notes: Notes) -> None:
    if not kept:
        raise DataError(
            f"No pattern of task {task} can be estimated: its trials coincide, or there are too "
            'few scans for a regressor an item. Check the onsets, or use patterns = "trials".'
        )
    if len(dropped := np.flatnonzero(~trials.index.isin(kept))):
        notes.warn(
            f"Task {task}: dropped {plural(len(dropped), 'trial')} whose response was not scanned, "
            "was censored, or cannot be told from other regressors "
            f"({listing((locate(trials, int(row)) for row in dropped), 3)})."
        )


def _report_doubtful(task: str, patterns: Patterns, noun: str, notes: Notes) -> None:
    doubts = {
        f"collinear with the rest of the model (variance inflation above {HIGH_INFLATION:g})": (
            patterns.inflation > HIGH_INFLATION
        ),
        "far larger than the others, as after a head movement": patterns.outlying,
    }
    for doubt, applies in doubts.items():
        if len(rows := patterns.first_trials[applies]):
            say = notes.warn if applies.mean() > 0.05 else notes.note
            say(
                f"Task {task}: kept {plural(len(rows), noun)} of {len(applies)} although {doubt} "
                f"({listing((locate(patterns.table, row) for row in rows), 3)})."
            )
