"""A whole fit: two independent runs, their summary, and the paper's checks on it."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_recog.methods.pcit.curves import PRIOR_CONSISTENT, mean_and_band
from bids_recog.methods.pcit.likelihood import Items, null_log_likelihood
from bids_recog.methods.pcit.sampler import Sampler, sample_posterior
from bids_recog.methods.pcit.weights import effective_size, thin
from bids_recog.methods.workers import DEFAULT_SEED, SERIAL, Workers, generator

GRID = np.arange(101) / 100
LIMITS = {"slope": 0.05, "weight": 0.02, "objective": 0.01, "agreement": 0.1}
_BAND_CURVES = 20_000


@dataclass(frozen=True)
class Run:
    """What is kept of one run's particles."""

    p_consistent: float
    curve: np.ndarray  # (3, len(GRID)) the mean, and the lower and upper limit of the 90% band
    betas: np.ndarray  # (n_iterations + 1, 2); the last β1 is negative if curves were mirrored
    objective: np.ndarray  # (n_iterations,)
    log_likelihood: float
    max_weight: float
    effective_size: float


@dataclass(frozen=True)
class Fit:
    """The first run is the result; the second is there to check it."""

    first: Run
    second: Run
    null_log_likelihood: float

    @property
    def bayes_factor(self) -> float:
        """Posterior over prior odds, no more extreme than the effective sample can show."""
        margin = 1 / (self.first.effective_size + 2)
        p = min(max(self.first.p_consistent, margin), 1 - margin)
        return p / (1 - p) * (1 - PRIOR_CONSISTENT) / PRIOR_CONSISTENT

    @property
    def likelihood_ratio(self) -> float:
        """Twice the gain in log likelihood over β1 = 0."""
        return max(2 * (self.first.log_likelihood - self.null_log_likelihood), 0.0)

    @property
    def diagnostics(self) -> dict[str, float]:
        """The value of each check. A check fails when its value is above that in `LIMITS`."""
        return {
            "slope": math.erfc(math.sqrt(self.likelihood_ratio / 2)),  # χ² tail, 1 df
            "weight": self.first.max_weight,
            "objective": objective_rise(self.first.objective),
            "agreement": abs(self.first.p_consistent - self.second.p_consistent),
        }

    @property
    def failed(self) -> list[str]:
        """The names of the checks that fail. A fit is trustworthy when there are none."""
        return [name for name, value in self.diagnostics.items() if not value <= LIMITS[name]]


def fit_curve(
    items: Items, sampler: Sampler, seed: int = DEFAULT_SEED, workers: Workers = SERIAL
) -> Fit:
    """Fit the curve twice, from independent random streams."""
    first, second = workers.map(partial(_run, items, sampler, seed), (1, 2), "Fitting the curve")
    return Fit(first, second, null_log_likelihood(items))


def objective_rise(objective: np.ndarray) -> float:
    """The range of F over its minimum, if the minimum comes before the maximum; else 0."""
    if objective.argmin() >= objective.argmax():
        return 0.0
    return float(np.ptp(objective) / max(objective.min(), 1e-9))


def _run(items: Items, sampler: Sampler, seed: int, number: int) -> Run:
    rng = generator(seed, "curve", number)
    posterior = sample_posterior(items, sampler, rng)
    return Run(
        posterior.p_consistent,
        mean_and_band(*thin(posterior.curves, posterior.weights, _BAND_CURVES, rng), GRID),
        posterior.betas,
        posterior.objective,
        posterior.log_likelihood,
        float(posterior.weights.max()),
        effective_size(posterior.weights),
    )
