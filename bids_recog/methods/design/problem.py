"""What is fixed before an order is sought: the timing, the answers, the contrasts, the limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bids_recog.methods.glm import project_out, whiten
from bids_recog.methods.regressors import Response, trial_regressors

NULL = -1


@dataclass(frozen=True)
class Problem:
    """`gram` (n_slots, longest run) holds each slot's products with the slots of its own run.

    `probabilities` (n_classes, n_conditions) has rows that sum to at most 1; the remainder is
    the chance that a trial falls into no condition. `contrasts` is (n_contrasts, n_conditions),
    each row already multiplied by the square root of its weight.
    """

    gram: np.ndarray
    run_starts: np.ndarray  # (n_runs + 1,), the first slot of each run and then n_slots
    probabilities: np.ndarray
    contrasts: np.ndarray
    dealt: np.ndarray  # (n_slots,), any sequence with each run's null trials and class counts
    exact_counts: bool = False
    limits: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def n_classes(self) -> int:
        return len(self.probabilities)

    @property
    def runs(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.run_starts.tolist())]


def trial_gram(
    onsets: np.ndarray,
    durations: np.ndarray | float,
    frame_times: np.ndarray,
    response: Response,
    drifts: np.ndarray,
    rho: float,
) -> np.ndarray:
    """Q = T′T for one run, (n_trials, n_trials), so that X′X = S′QS for any assignment S.

    T holds a regressor a trial, whitened for AR(1) noise and then freed of the whitened
    constant and `drifts` (n_scans, k): what generalised least squares has to work with.
    """
    trials = whiten(trial_regressors(onsets, durations, frame_times, response), rho)
    nuisance = whiten(np.column_stack([np.ones(len(frame_times)), drifts]), rho)
    filtered = project_out(trials, nuisance)
    return filtered.T @ filtered


def fourier_basis(n_scans: int, repetition_time: float, cutoff: float) -> np.ndarray:
    """The sines and cosines that an ideal high-pass filter removes, (n_scans, k)."""
    cycles = np.arange(1, n_scans // 2 + 1)
    cycles = cycles[cycles * cutoff < n_scans * repetition_time]
    angles = 2 * np.pi * np.outer(np.arange(n_scans), cycles) / n_scans
    return np.hstack([np.cos(angles), np.sin(angles)])


def stack_grams(grams: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The `gram` and `run_starts` of a problem, from one matrix a run."""
    sizes = [len(gram) for gram in grams]
    rows = [np.pad(gram, ((0, 0), (0, max(sizes) - len(gram)))) for gram in grams]
    return np.vstack(rows), np.cumsum([0, *sizes])


def deal_trials(counts: Sequence[int], n_null: int, n_runs: int) -> list[np.ndarray]:
    """Share out each class's trials, and the null trials, as evenly as can be among the runs."""
    deck = np.repeat([*range(len(counts)), NULL], [*counts, n_null])
    return [deck[run::n_runs] for run in range(n_runs)]
