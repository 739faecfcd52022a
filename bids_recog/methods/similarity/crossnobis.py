"""Cross-validated Mahalanobis distances, which are zero on average between equal patterns."""

from itertools import combinations

import numpy as np

from bids_recog.methods.similarity.correlations import layers_by_run

_LEAST_SHRINKAGE = 1e-3  # keeps the covariance invertible when voxels repeat each other


class Crossnobis:
    """Minus the distance, so that larger means more alike; the distance is never clipped at 0.

    With δ_a the difference of two units' estimates in run a, the distance is the mean over
    runs a ≠ b of δ_a′ Σ⁻¹ δ_b / n_voxels, using the runs that have both units. Σ is the
    residuals' covariance, shrunk towards its diagonal (Schäfer and Strimmer 2005).

    estimates: (n_patterns, n_voxels), with their `units` (from 0) and `runs`.
    residuals: (n_scans, n_voxels), with `dof` degrees of freedom.
    """

    def __init__(
        self,
        estimates: np.ndarray,
        units: np.ndarray,
        runs: np.ndarray,
        residuals: np.ndarray,
        dof: int,
    ) -> None:
        length = np.sqrt(np.einsum("sv,sv->v", residuals, residuals))
        length[length == 0] = np.nan
        self._noise = np.ascontiguousarray(residuals.T, np.float32) / length[:, None].astype("f4")
        self._dof = dof
        values, self._present = layers_by_run(estimates * (dof**0.5 / length), units, runs)
        self._values = np.ascontiguousarray(values.transpose(1, 0, 2)).reshape(len(length), -1)
        shared = self._present.T.astype(int) @ self._present
        self._run_pairs = np.maximum(shared * (shared - 1) // 2, 1)
        self.pairs = (shared >= 2) & ~np.eye(len(shared), dtype=bool)

    def footprint(self, width: int) -> int:
        return width * self._present.size + self.pairs.size

    def __call__(self, members: np.ndarray) -> np.ndarray:
        return np.stack([-self._distances(row[row >= 0]) for row in members])

    def _distances(self, voxels: np.ndarray) -> np.ndarray:
        n_runs, n_units = self._present.shape
        values = self._values[voxels].astype(np.float64)
        solved = _solve_shrunk(self._noise[voxels], self._dof, values)
        values, solved = (x.reshape(-1, n_runs, n_units) for x in (values, solved))
        total = np.zeros((n_units, n_units))
        for a, b in combinations(range(n_runs), 2):
            products = values[:, a].T @ solved[:, b]
            half = products.diagonal()[:, None] - products
            both = self._present[a] & self._present[b]
            total += half if both.all() else half * np.outer(both, both)
        return (total + total.T) / (self._run_pairs * len(voxels))


def _solve_shrunk(noise: np.ndarray, dof: int, values: np.ndarray) -> np.ndarray:
    """((1 − λ)R + λI)⁻¹·values, for the correlations R of (n_voxels, n_scans) unit rows.

    A region with more voxels than scans is solved in the smaller space (Woodbury's identity).
    """
    from scipy.linalg import cho_factor, cho_solve

    n_voxels, n_scans = noise.shape
    narrow = n_voxels <= n_scans
    gram = (noise @ noise.T if narrow else noise.T @ noise).astype(np.float64)
    if not np.isfinite(gram).all():
        return np.full_like(values, np.nan)
    squares = noise * noise
    fourth = (squares.sum(axis=0, dtype=float) ** 2).sum() - np.vdot(squares, squares)
    off_diagonal = max(np.vdot(gram, gram) - n_voxels, 1e-12)
    shrinkage = n_scans / dof**2 * ((n_scans - 1) * fourth / off_diagonal - 1)
    shrinkage = min(max(shrinkage, _LEAST_SHRINKAGE), 1.0)
    gram *= 1 - shrinkage
    gram[np.diag_indices_from(gram)] += shrinkage
    factor = cho_factor(gram, overwrite_a=True, check_finite=False)
    if narrow:
        return cho_solve(factor, values, check_finite=False)
    inner = cho_solve(factor, noise.T @ values, check_finite=False)
    return (values - (1 - shrinkage) * (noise @ inner)) / shrinkage
