"""Least-squares-separate estimates (Mumford et al. 2012), all trials in one matrix product."""

from dataclasses import dataclass

import numpy as np

from bids_recog.methods.glm import project_out

# A regressor that keeps less than this share of its energy is a mixture of the others.
_ESTIMABLE = 1e-8


@dataclass(frozen=True)
class TrialWeights:
    """Each trial's estimate as a fixed weighting of the scans."""

    weights: np.ndarray  # (n_trials, n_scans); zero for a trial that cannot be estimated
    inflation: np.ndarray  # (n_trials,) variance inflation; infinite for such a trial

    def estimate(self, data: np.ndarray) -> np.ndarray:
        """The (n_trials, n_voxels) float32 estimates from (n_scans, n_voxels) data.

        Remove each voxel's mean first: float32 loses digits to a large baseline.
        """
        return self.weights.astype(np.float32) @ np.asarray(data, np.float32)


def separate_weights(regressors: np.ndarray, nuisance: np.ndarray) -> TrialWeights:
    """Solve one model a trial: its own regressors, the other trials' sum, and the nuisance.

    With e the part of the trial's first regressor that the rest of its model leaves
    unexplained, its coefficient is e'y / e'e (the Frisch-Waugh theorem).

    regressors: (n_scans, n_trials, n_bases), the canonical response first.
    nuisance: (n_scans, n_columns), of any rank, with the constant.
    """
    n_scans, n_trials, _ = regressors.shape
    flat = np.asarray(regressors, float).reshape(n_scans, -1)
    own = project_out(flat, nuisance).reshape(regressors.shape).transpose(1, 0, 2)
    rest = _span(np.concatenate([own[:, :, 1:], own.sum(axis=0) - own], axis=2))
    first = own[:, :, :1]
    unexplained = (first - rest @ (rest.transpose(0, 2, 1) @ first))[:, :, 0]

    energy = (unexplained**2).sum(axis=1)
    estimable = energy > _ESTIMABLE * (regressors[:, :, 0] ** 2).sum(axis=0)
    weights = np.zeros((n_trials, n_scans))
    weights[estimable] = unexplained[estimable] / energy[estimable, None]
    inflation = np.full(n_trials, np.inf)
    inflation[estimable] = regressors[:, estimable, 0].var(axis=0) * n_scans / energy[estimable]
    return TrialWeights(weights, inflation)


def outlying_patterns(patterns: np.ndarray, limit: float = 5.0) -> np.ndarray:
    """Which of (n_patterns, n_voxels) have a size far above the rest, as after a head jerk.

    The size is the log standard deviation over voxels; `limit` is in robust standard
    deviations. An outlier is also at least half as large again as the median pattern.
    """
    size = np.log(np.maximum(patterns.std(axis=1), np.finfo(np.float32).tiny))
    excess = size - np.median(size)
    return excess > max(limit * 1.4826 * np.median(np.abs(excess)), np.log(1.5))


def _span(columns: np.ndarray) -> np.ndarray:
    """Orthonormal bases of (n_trials, n_scans, n_columns), zero where the rank runs out."""
    norms = np.linalg.norm(columns, axis=-2, keepdims=True)
    vectors, values, _ = np.linalg.svd(columns / np.where(norms > 0, norms, 1), full_matrices=False)
    return vectors * (values > 1e-9)[..., None, :]
