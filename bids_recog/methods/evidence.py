"""The evidence of a linear model under a normal-gamma prior, for many voxels at once.

y ~ N(Xb, (τP)⁻¹), b ~ N(m, (τΛ)⁻¹) and τ ~ Gamma(a, b). The data enter only through their
moments, so a model costs no further pass over the scans.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma


@dataclass(frozen=True)
class Moments:
    """Sufficient statistics of some scans. Those of independent scans add up."""

    n_scans: int
    log_det: float  # ln|P|
    gram: np.ndarray  # X′PX, (n_columns, n_columns)
    cross: np.ndarray  # X′Py, (n_columns, n_voxels)
    squares: np.ndarray  # y′Py, (n_voxels,)

    def plus(self, other: "Moments", sign: int = 1) -> "Moments":
        return Moments(
            self.n_scans + sign * other.n_scans,
            self.log_det + sign * other.log_det,
            self.gram + sign * other.gram,
            self.cross + sign * other.cross,
            self.squares + sign * other.squares,
        )

    def of_columns(self, columns: np.ndarray) -> "Moments":
        gram = self.gram[columns][:, columns]
        return Moments(self.n_scans, self.log_det, gram, self.cross[columns], self.squares)


@dataclass(frozen=True)
class NormalGamma:
    """A prior or posterior: `mean` is (n_columns, n_voxels) and `rate` (n_voxels,)."""

    mean: np.ndarray
    precision: np.ndarray
    shape: float
    rate: np.ndarray


def update(moments: Moments, prior: NormalGamma | None = None) -> NormalGamma:
    """The posterior; with no `prior`, under the flat one (Λ = 0, a = b = 0).

    Λn = X′PX + Λ0, mn = Λn⁻¹(X′Py + Λ0·m0), an = a0 + n/2,
    bn = b0 + (y′Py + m0′Λ0·m0 − mn′Λn·mn)/2.
    """
    precision, cross = moments.gram, moments.cross
    shape, rate = moments.n_scans / 2, moments.squares / 2
    if prior is not None:
        pull = prior.precision @ prior.mean
        precision, cross = precision + prior.precision, cross + pull
        shape, rate = shape + prior.shape, rate + prior.rate + _dot(prior.mean, pull) / 2
    mean = np.linalg.inv(precision) @ cross
    # A voxel that is fitted perfectly leaves only rounding error, of either sign.
    floor = 1e-14 * rate + 1e-100
    return NormalGamma(mean, precision, shape, np.maximum(rate - _dot(mean, cross) / 2, floor))


def log_evidence(moments: Moments, prior: NormalGamma, posterior: NormalGamma) -> np.ndarray:
    """ln p(y), (n_voxels,): the ratio of the posterior's normalising constant to the prior's."""
    return _log_scale(moments) + _log_normaliser(posterior) - _log_normaliser(prior)


def accuracy(moments: Moments, prior: NormalGamma, posterior: NormalGamma) -> np.ndarray:
    """The posterior mean of the log likelihood, (n_voxels,)."""
    spread = np.trace(np.linalg.solve(posterior.precision, moments.gram))
    log_tau = digamma(posterior.shape) - np.log(posterior.rate)
    return (
        _log_scale(moments) + (moments.n_scans * log_tau - spread) / 2 - _misfit(prior, posterior)
    )


def complexity(prior: NormalGamma, posterior: NormalGamma) -> np.ndarray:
    """The Kullback-Leibler divergence of the posterior from the prior, (n_voxels,).

    The log evidence is accuracy less complexity.
    """
    ratio = np.linalg.solve(posterior.precision, prior.precision)
    constant = (
        (np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(ratio)) / 2
        + math.lgamma(prior.shape)
        - math.lgamma(posterior.shape)
        + (posterior.shape - prior.shape) * digamma(posterior.shape)
    )
    return prior.shape * np.log(posterior.rate / prior.rate) + constant - _misfit(prior, posterior)


def _misfit(prior: NormalGamma, posterior: NormalGamma) -> np.ndarray:
    """E[τ]·(y − X·mn)′P(y − X·mn)/2: the rate's growth, less what moving the mean added to it."""
    shift = posterior.mean - prior.mean
    residual = posterior.rate - prior.rate - _dot(shift, prior.precision @ shift) / 2
    return posterior.shape / posterior.rate * residual


def _log_scale(moments: Moments) -> float:
    return (moments.log_det - moments.n_scans * math.log(2 * math.pi)) / 2


def _log_normaliser(belief: NormalGamma) -> np.ndarray:
    constant = math.lgamma(belief.shape) - np.linalg.slogdet(belief.precision)[1] / 2
    return constant - belief.shape * np.log(belief.rate)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("kv,kv->v", left, right)
