"""How well the next stimulus can be guessed from the last two."""

import numpy as np

from bids_recog.methods.design.problem import NULL, Problem
from bids_recog.methods.jit import kernel


def non_predictability(sequences: np.ndarray, n_classes: int) -> np.ndarray:
    """The indices of order 1 to 3, (n, 3), of `sequences` (n, n_slots).

    Each is 1 − max|p − 1/n| / (1 − 1/n), over p(i), p(j | i) or p(k | i, j). Null trials are
    passed over and the runs are read as one sequence. A context that never occurs has no p.
    """
    if n_classes == 1:
        return np.ones((len(sequences), 3))
    return _indices(np.ascontiguousarray(sequences), n_classes)


def within_limits(problem: Problem, sequences: np.ndarray) -> np.ndarray:
    """Which of `sequences` (n, n_slots) meet the problem's limits."""
    indices = non_predictability(sequences, problem.n_classes)
    return np.all(indices >= strict_limits(problem), axis=1)


def strict_limits(problem: Problem) -> np.ndarray:
    """The limits, raised so that an index cannot fall below one by another program's rounding.

    The first is not raised above what the number of trials allows, and is 0 where exact counts
    meet it whatever the order.
    """
    limits = np.array(problem.limits, float)
    best = best_first_order(problem)
    strict = np.where(limits > 0, np.minimum(limits + 1e-9, 1), 0)
    if best >= limits[0] - 1e-12:
        strict[0] = 0 if problem.exact_counts else min(strict[0], best - 1e-12)
    return strict if problem.n_classes > 1 else np.zeros(3)


def best_first_order(problem: Problem) -> float:
    """The highest index of order 1 that the number of trials, or the exact counts, allow."""
    shown = problem.dealt[problem.dealt != NULL]
    if not problem.exact_counts:
        shown = np.arange(len(shown)) % problem.n_classes
    return float(non_predictability(shown[None], problem.n_classes)[0, 0])


def streak_lengths(sequence: np.ndarray, n_classes: int) -> list[np.ndarray]:
    """For each class, the lengths of its unbroken repeats, null trials passed over."""
    shown = sequence[sequence != NULL]
    starts = np.flatnonzero(np.diff(shown, prepend=NULL))
    lengths = np.diff(starts, append=len(shown))
    return [lengths[shown[starts] == stimulus] for stimulus in range(n_classes)]


@kernel()
def tally(counts: np.ndarray, order: np.ndarray, first: int, stop: int, change: float) -> None:
    """Add `change` for each trial from `first` up to `stop`, under each of its three contexts.

    `counts` has a column a class and 1 + n + n² rows: no context, after i, and after i, j.
    """
    n = counts.shape[1]
    for trial in range(first, min(stop, len(order))):
        stimulus = order[trial]
        counts[0, stimulus] += change
        if trial >= 1:
            counts[1 + order[trial - 1], stimulus] += change
        if trial >= 2:
            counts[1 + n + order[trial - 2] * n + order[trial - 1], stimulus] += change


@kernel()
def _indices(sequences: np.ndarray, n: int) -> np.ndarray:
    indices = np.ones((len(sequences), 3))
    counts, order = np.empty((1 + n + n * n, n)), np.empty(sequences.shape[1], np.int64)
    for design in range(len(sequences)):
        n_shown = 0
        for stimulus in sequences[design]:
            order[n_shown] = stimulus
            n_shown += stimulus != NULL
        counts[:] = 0.0
        tally(counts, order, np.int64(0), n_shown, 1.0)
        for row in range(len(counts)):
            depth, total = (row > 0) + (row > n), 0.0
            for k in range(n):
                total += counts[row, k]
            for k in range(n if total else 0):
                index = 1 - abs(counts[row, k] * n - total) / (total * (n - 1))
                indices[design, depth] = min(indices[design, depth], index)
    return indices
