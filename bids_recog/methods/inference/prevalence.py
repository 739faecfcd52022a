"""How common an effect is in the population, by the minimum statistic (Allefeld et al. 2016)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_recog.errors import DataError
from bids_recog.methods.workers import DEFAULT_SEED, SERIAL, Workers, batches, generator

VOXELS_A_TASK = 2048
DRAWS_AT_ONCE = 32
# Accuracies that are equal can differ in float32 by the order in which they were summed.
TIE = 1e-6


@dataclass(frozen=True)
class Prevalence:
    """The result of `prevalence`. Arrays have shape (n_voxels,)."""

    minimum: np.ndarray
    p_uncorrected: np.ndarray  # for the null hypothesis that nobody has the effect
    p_corrected: np.ndarray
    bound: np.ndarray  # the prevalence is at least this; 0 where nothing is shown
    largest_bound: float  # that these numbers of participants and permutations allow
    n_permutations: int
    exhaustive: bool


def prevalence(
    accuracies: Sequence[np.ndarray] | np.ndarray,
    *,
    alpha: float = 0.05,
    n_permutations: int = 10_000,
    seed: int = DEFAULT_SEED,
    workers: Workers = SERIAL,
) -> Prevalence:
    """Bound the share of the population that has information, with confidence 1 − `alpha`.

    Each participant gives (n_labellings, n_voxels) values: the true labels first, then permuted
    ones. The statistic is the minimum over the N participants, and its null draws one labelling
    for each. With p its uncorrected and p* its corrected p value, and α* = (α − p*) / (1 − p*),

        prevalence ≥ (α*^(1/N) − p^(1/N)) / (1 − p^(1/N)).

    A minimum reaches a value only if every participant does, so p is a product over participants
    and covers every combination of labellings. Only p* needs the `n_permutations` draws.

    The correction covers voxels where nobody has the effect. It does not cover picking the
    highest bound among voxels where some people do.
    """
    counts = [len(values) for values in accuracies]
    if len(counts) < 2 or min(counts) < 2:
        raise DataError("Prevalence needs two or more participants, each with permuted maps.")
    minimum = np.min([values[0] for values in accuracies], axis=0).astype(float)
    reach = minimum - TIE * np.abs(minimum)
    # The N-th root is kept, as p itself can underflow.
    root = np.exp(np.mean([np.log((values >= reach).mean(axis=0)) for values in accuracies], 0))

    exhaustive = math.prod(counts) <= n_permutations
    if exhaustive:
        draws = np.array(np.unravel_index(np.arange(math.prod(counts)), counts))
    else:
        draws = generator(seed, "prevalence").integers(
            counts, size=(n_permutations + 1, len(counts))
        )
        draws[0], draws = 0, draws.T
    parts = [
        [values[:, voxels] for values in accuracies]
        for voxels in batches(len(minimum), VOXELS_A_TASK)
    ]
    null = np.full(draws.shape[1], -np.inf)
    for largest in workers.map(partial(_largest_minima, draws), parts, "Prevalence"):
        null = np.maximum(null, largest)
    corrected = (len(null) - np.searchsorted(np.sort(null), reach)) / len(null)

    least_root = np.exp(-np.log(counts).mean(keepdims=True))
    return Prevalence(
        minimum,
        root ** len(counts),
        corrected,
        _bound(root, corrected, alpha, len(counts)),
        float(_bound(least_root, np.array([1 / len(null)]), alpha, len(counts))[0]),
        len(null) - (not exhaustive),
        exhaustive,
    )


def _bound(root: np.ndarray, corrected: np.ndarray, alpha: float, n: int) -> np.ndarray:
    shown = (corrected < alpha) & (root < 1)
    level = (alpha - corrected[shown]) / (1 - corrected[shown])
    bound = np.zeros(len(root))
    bound[shown] = (level ** (1 / n) - root[shown]) / (1 - root[shown])
    return bound.clip(0)


def _largest_minima(draws: np.ndarray, accuracies: list[np.ndarray]) -> np.ndarray:
    """For each column of (n_participants, n_draws), the largest minimum over these voxels."""
    accuracies = [np.ascontiguousarray(values) for values in accuracies]
    largest = np.empty(draws.shape[1])
    for some in batches(len(largest), DRAWS_AT_ONCE):
        minima = accuracies[0][draws[0, some]]
        for values, chosen in zip(accuracies[1:], draws[1:, some], strict=True):
            np.minimum(minima, values[chosen], out=minima)
        largest[some] = minima.max(axis=1)
    return largest
