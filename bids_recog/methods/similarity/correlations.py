"""The matrix of Pearson correlations between patterns, in many sets of voxels at once.

A unit is what has a row in the matrix: an item, an item in one run, or a trial.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bids_recog.methods.similarity.kernels import standardise

_LARGEST_R = np.float32(1 - 1e-6)


class Similarities(Protocol):
    """Gives each set of voxels a symmetric matrix in which larger means more alike."""

    @property
    def pairs(self) -> np.ndarray:
        """Which entries count, (n_units, n_units); never the diagonal."""
        ...

    def footprint(self, width: int) -> int:
        """About how many numbers are held at once for one set of `width` voxels."""
        ...

    def __call__(self, members: np.ndarray) -> np.ndarray:
        """(n_sets, n_units, n_units) from (n_sets, width) voxel numbers, padded with -1."""
        ...


@dataclass(frozen=True)
class Correlations:
    """r between units, averaged over pairs of runs where a unit has a pattern in several."""

    values: np.ndarray  # (n_layers, n_voxels, n_units)
    present: np.ndarray  # (n_layers, n_units)
    across: bool  # pair different layers, or each layer with itself
    weights: np.ndarray  # (n_units, n_units): 1 / the number of pairs averaged
    pairs: np.ndarray

    def footprint(self, width: int) -> int:
        return width * self.present.size + self.pairs.size

    def __call__(self, members: np.ndarray) -> np.ndarray:
        z = standardise(self.values, self.present, members)
        n_sets, n_layers, _, n_units = z.shape
        if not self.across:
            z = z.reshape(n_sets, -1, n_units)
            total = z.transpose(0, 2, 1) @ z
            return total if n_layers == 1 else total * self.weights
        # Each run against the sum of the later ones covers all pairs of runs in n − 1 products.
        later = z[:, -1]
        total = z[:, -2].transpose(0, 2, 1) @ later
        for layer in range(n_layers - 3, -1, -1):
            later += z[:, layer + 1]
            total += z[:, layer].transpose(0, 2, 1) @ later
        return (total + total.transpose(0, 2, 1)) * self.weights


def pattern_correlations(patterns: np.ndarray, allowed: np.ndarray | None = None) -> Correlations:
    """Each of (n_units, n_voxels) patterns is a unit. `allowed` marks the pairs that count."""
    pairs = ~np.eye(len(patterns), dtype=bool)
    values, present = single_layer(patterns)
    weights = np.ones(pairs.shape, np.float32)
    return Correlations(
        values, present, False, weights, pairs if allowed is None else pairs & allowed
    )


def pooled_correlations(
    patterns: np.ndarray, units: np.ndarray, runs: np.ndarray, across: bool
) -> Correlations:
    """The mean r of two units' patterns from different runs (`across`) or from the same run.

    `units` (numbered from 0) and `runs` label the rows of (n_patterns, n_voxels).
    """
    if len(np.unique(units)) == len(units):
        order = np.argsort(units)
        same_run = runs[order, None] == runs[order]
        return pattern_correlations(patterns[order], same_run != across)
    values, present = layers_by_run(patterns, units, runs)
    counts = present.T.astype(int) @ present
    if across:
        counts = np.outer(present.sum(axis=0), present.sum(axis=0)) - counts
    weights = (1 / np.maximum(counts, 1)).astype(np.float32)
    pairs = (counts > 0) & ~np.eye(len(counts), dtype=bool)
    return Correlations(values, present, across, weights, pairs)


def single_layer(patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lay out (n_patterns, n_voxels) for the kernels, with a voxel's values side by side."""
    return np.ascontiguousarray(patterns.T[None], np.float32), np.ones((1, len(patterns)), bool)


def layers_by_run(
    patterns: np.ndarray, units: np.ndarray, runs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Patterns as (n_runs, n_voxels, n_units), zero where absent, and which are present."""
    names, layer = np.unique(runs, return_inverse=True)
    values = np.zeros((len(names), patterns.shape[1], units.max() + 1), np.float32)
    present = np.zeros((len(names), units.max() + 1), bool)
    values[layer, :, units] = patterns
    present[layer, units] = True
    return values, present


def fisher_z(r: np.ndarray) -> np.ndarray:
    """atanh r, kept finite for identical patterns."""
    return np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R))
