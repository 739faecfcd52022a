"""t tests across participants, in a form that makes a permutation one matrix product.

With r a voxel's residuals under the null hypothesis, scaled, and z = weights · rearranged r,

    t = loadings · z / sqrt(1 − curvature · z²).

The scale of r does not change when it is rearranged, so no permutation refits the model.
Rearranging these residuals is the scheme of Freedman and Lane.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_recog.errors import DataError
from bids_recog.methods.inference.rearrangements import Shuffles, SignFlips
from bids_recog.methods.workers import batches

# Values that are equal in every participant get a large statistic, not an infinite one.
SMALLEST_RESIDUAL = 1e-6
# Participants are no longer exchangeable when a slope's true variance is this far from the
# one that equal variances would give.
UNEQUAL_VARIANCE = 1.1
VOXELS_AT_ONCE = 8192


@dataclass(frozen=True)
class Design:
    """A statistic, its observed values, and how to draw it under the null hypothesis."""

    kind: str  # "t" or "F"
    statistic: np.ndarray  # (n_voxels,)
    effect: np.ndarray  # (n_voxels,); for F, the root mean square of the tested means
    df: tuple[float, ...]  # one for t (for Welch's, the median over voxels), two for F
    voxel_df: tuple[np.ndarray | float, ...]  # for uncorrected p values
    residuals: np.ndarray  # (n_rows, n_voxels), float32
    weights: np.ndarray  # (n_sums, n_rows)
    loadings: np.ndarray  # (n_sums,); for F, sqrt(F) = |loadings × z| / sqrt(1 − curvature · z²)
    curvature: np.ndarray  # (n_sums,)
    scheme: SignFlips | Shuffles

    def threshold(self, p: float) -> float:
        """The t, or the square root of the F, that has this uncorrected one-sided p."""
        if self.kind == "t":
            return float(-special.stdtrit(*self.df, p))
        return float(np.sqrt(special.fdtri(*self.df, 1 - p)))

    def uncorrected(self, sign: int) -> np.ndarray:
        """One-sided p values from the t or F distribution."""
        if self.kind == "t":
            return special.stdtr(*self.voxel_df, -sign * self.statistic)
        return special.fdtrc(*self.voxel_df, self.statistic)


def one_sample(data: np.ndarray, covariates: np.ndarray | None = None) -> Design:
    """Test the mean of (n_participants, n_voxels) data against 0, by flipping signs.

    `covariates`, of shape (n_participants, n_covariates), are centred.
    """
    everyone = np.zeros(len(data), int)
    nuisance = _centred(covariates, len(data))
    return _t_design(data, np.ones(len(data)), nuisance, everyone, _flips(data))


def two_groups(data: np.ndarray, first: np.ndarray, covariates: np.ndarray | None = None) -> Design:
    """Test the mean where `first` is true less the mean elsewhere, with Welch's t.

    Flipping signs, unlike exchanging participants, leaves each group its own variance.
    """
    first = np.asarray(first, bool)
    nuisance = np.column_stack([np.ones(len(data)), _centred(covariates, len(data))])
    return _t_design(data, first.astype(float), nuisance, first.astype(int), _flips(data))


def covariate_slope(
    data: np.ndarray,
    covariate: np.ndarray,
    others: np.ndarray | None = None,
    groups: np.ndarray | None = None,
) -> Design:
    """Test the least-squares slope on `covariate`, beside `others` and a mean for each group.

    Residuals are permuted within groups. Where the participants that weigh most on the slope
    are also the noisiest, their signs are flipped instead.
    """
    block = np.unique(np.zeros(len(data)) if groups is None else groups, return_inverse=True)[1]
    nuisance = np.column_stack([np.eye(block.max() + 1)[block], _centred(others, len(data))])
    tested = np.asarray(covariate, float) - np.mean(covariate)
    unequal = variance_inflation(data, tested, nuisance) > UNEQUAL_VARIANCE
    scheme = _flips(data) if unequal else Shuffles(block)
    return _t_design(data, tested, nuisance, np.zeros(len(data), int), scheme)


def variance_inflation(data: np.ndarray, tested: np.ndarray, nuisance: np.ndarray) -> float:
    """A coefficient's variance under each participant's own noise level, over the usual one."""
    basis, estimator = _model(tested, nuisance)
    sample = np.asarray(data[:, :: max(1, data.shape[1] // VOXELS_AT_ONCE)], float)
    squares = (sample - basis @ (basis.T @ sample)) ** 2
    shares = (squares * inverse(squares.sum(axis=0))).sum(axis=1)
    noise = shares * inverse(1 - (basis**2).sum(axis=1))
    return float(np.average(noise, weights=estimator**2) / noise.mean()) if noise.any() else 1.0


def inverse(values: np.ndarray, least: np.ndarray | float = 0.0) -> np.ndarray:
    """1 / values, and 0 where they do not exceed `least`."""
    return np.divide(1.0, values, out=np.zeros(np.shape(values)), where=values > least)


def _t_design(
    data: np.ndarray,
    tested: np.ndarray,
    nuisance: np.ndarray,
    variance_group: np.ndarray,
    scheme: SignFlips | Shuffles,
) -> Design:
    basis, estimator = _model(tested, nuisance)
    member = np.eye(variance_group.max() + 1)[variance_group].T
    group_df = member @ (1 - (basis**2).sum(axis=1))
    if group_df.min() < 1e-6:
        raise DataError("A group has too few participants to estimate its variance.")
    # The effect's variance is the sum over groups of this factor times the residual squares.
    factor = member @ estimator**2 / group_df
    row_factor = factor[variance_group]
    reduced = basis[:, :-1]

    n_voxels = data.shape[1]
    residuals = np.empty(data.shape, np.float32)
    effect, statistic, voxel_df = np.empty((3, n_voxels))
    for voxels in batches(n_voxels, VOXELS_AT_ONCE):
        values = np.asarray(data[:, voxels], float)
        null = values - reduced @ (reduced.T @ values)
        effect[voxels] = estimator @ null
        # What is left of a constant voxel is rounding error, and must not be scaled up.
        null *= np.sqrt(inverse(row_factor @ null**2, 1e-24 * (row_factor @ values**2)))
        parts = factor[:, None] * (member @ (null - basis @ (basis.T @ null)) ** 2)
        statistic[voxels] = estimator @ null / np.sqrt(parts.sum(axis=0).clip(SMALLEST_RESIDUAL))
        parts += 1e-30
        voxel_df[voxels] = parts.sum(axis=0) ** 2 / (parts**2 / group_df[:, None]).sum(axis=0)
        residuals[:, voxels] = null

    weights, curvature = _explained_variance(basis, row_factor)
    df = round(float(np.median(voxel_df)), 6)
    return Design(
        "t",
        statistic,
        effect,
        (df,),
        (voxel_df,),
        residuals,
        weights,
        weights @ estimator,
        curvature,
        scheme,
    )


def _explained_variance(basis: np.ndarray, row_factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise C − RCR, with R the residual-forming matrix and C = diag(row_factor)."""
    both = np.column_stack([basis, basis * (row_factor / row_factor.max())[:, None]])
    vectors, lengths, _ = np.linalg.svd(both, full_matrices=False)
    span = vectors[:, lengths > 1e-9]
    left = span - basis @ (basis.T @ span)
    curvature, rotation = np.linalg.eigh(
        (span.T * row_factor) @ span - (left.T * row_factor) @ left
    )
    return (span @ rotation).T, curvature


def _model(tested: np.ndarray, nuisance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis that ends with `tested`, and the weights that give its coefficient."""
    columns = np.column_stack([nuisance, tested])
    if columns.shape[0] <= columns.shape[1]:
        raise DataError(
            f"This test needs at least {columns.shape[1] + 1} participants, and has {len(columns)}."
        )
    basis, triangle = np.linalg.qr(columns)
    if np.any(np.abs(np.diag(triangle)) <= 1e-8 * np.linalg.norm(columns, axis=0)):
        raise DataError("A covariate is constant, or follows from the groups and the others.")
    return basis, basis[:, -1] / triangle[-1, -1]


def _centred(covariates: np.ndarray | None, n_participants: int) -> np.ndarray:
    if covariates is None:
        return np.empty((n_participants, 0))
    columns = np.column_stack([np.asarray(covariates, float)])
    return columns - columns.mean(axis=0)


def _flips(data: np.ndarray) -> SignFlips:
    return SignFlips(np.arange(len(data)))
