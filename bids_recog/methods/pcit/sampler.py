"""One run of expectation-maximisation, with adaptive importance sampling as the E-step."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bids_recog.methods.pcit.curves import draw_prior, flip, theory_consistent
from bids_recog.methods.pcit.jitter import Jitter
from bids_recog.methods.pcit.likelihood import Items, log_likelihood, maximise_betas
from bids_recog.methods.pcit.mixture import MOST_POINTS, Mixture, fit_mixture
from bids_recog.methods.pcit.weights import effective_size, normalise, thin

_JITTER_CENTRES = 2000
_WARM_UP_PARTICLES = 20_000
_WARM_UP_STAGES = 40
_FLATTENING = 0.7  # the power of the likelihood that a mixture is fitted to: it keeps small modes
_MEMORY = 0.7  # the share of earlier iterations' particles in that fit
_KEPT = 0.25  # of the effective sample size, at each step of tempering


@dataclass(frozen=True)
class Sampler:
    """How the posterior is sampled."""

    particles: int = 100_000
    iterations: int = 20
    proposal: Literal["fitted", "jitter"] = "fitted"
    tau: float = 0.05


@dataclass(frozen=True)
class Posterior:
    """Weighted curves at the final betas, mirrored if need be so that β1 ≥ 0."""

    curves: np.ndarray  # (6, n_particles)
    weights: np.ndarray  # (n_particles,)
    log_likelihood: float  # the weighted mean
    betas: np.ndarray  # (n_iterations + 1, 2), from the start on, not mirrored
    objective: np.ndarray  # (n_iterations,) F after each M-step

    @property
    def p_consistent(self) -> float:
        """The posterior probability that the curve is theory consistent."""
        return min(float(self.weights @ theory_consistent(self.curves)), 1.0)


def sample_posterior(items: Items, sampler: Sampler, rng: np.random.Generator) -> Posterior:
    """Alternate between weighting curves at fixed betas, and fitting the betas to them."""
    betas, objective = [np.array([0.0, 1.0])], []
    n_particles = sampler.particles
    proposal: Mixture | Jitter | None = None
    pool = np.empty((6, 0)), np.empty(0)
    if sampler.proposal == "fitted":
        proposal = _warm_up(items, betas[0], min(n_particles, _WARM_UP_PARTICLES), rng)
    for _ in range(sampler.iterations):
        curves, log_proposal = _propose(proposal, n_particles, rng)
        fits = log_likelihood(curves, items, betas[-1])
        weights = normalise(fits - log_proposal)
        few = thin(curves, weights, max(1000, n_particles // 20), rng)
        new_betas, value = maximise_betas(*few, items, betas[-1])
        betas.append(new_betas)
        objective.append(value)
        if sampler.proposal == "fitted":
            pool = _pooled(*pool, curves, normalise(_FLATTENING * fits - log_proposal), rng)
            proposal = fit_mixture(*pool, rng)
        else:
            proposal = Jitter(*thin(curves, weights, _JITTER_CENTRES, rng), sampler.tau)
    fits = log_likelihood(curves, items, betas[-1])
    weights = normalise(fits - log_proposal)
    return Posterior(
        flip(curves) if betas[-1][1] < 0 else curves,
        weights,
        float(weights @ fits),
        np.array(betas),
        np.array(objective),
    )


def _propose(
    proposal: Mixture | Jitter | None, n_particles: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Curves, and their log density up to a constant. No proposal means the prior."""
    if proposal is None:
        return draw_prior(n_particles, rng), np.zeros(n_particles)
    curves = proposal.draw(n_particles, rng)
    return curves, proposal.log_density(curves)


def _pooled(
    earlier: np.ndarray,
    earlier_weights: np.ndarray,
    curves: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Mix new particles into earlier ones, so that a mode seen once is not lost at once."""
    weights = np.concatenate([_MEMORY * earlier_weights, (1 - _MEMORY) * weights])
    return thin(np.hstack([earlier, curves]), weights / weights.sum(), MOST_POINTS, rng)


def _warm_up(
    items: Items, betas: np.ndarray, n_particles: int, rng: np.random.Generator
) -> Mixture | None:
    """Lead a proposal from the prior to the posterior, through powers of the likelihood.

    Straight from the prior, a handful of particles would decide the first M-step. EM moves
    slowly along the ridge where β0 trades off against the curve's height, so that chance
    would still show in the final result.
    """
    proposal, power = None, 0.0
    for _ in range(_WARM_UP_STAGES):
        curves, log_proposal = _propose(proposal, n_particles, rng)
        fits = log_likelihood(curves, items, betas)
        wanted = _KEPT * effective_size(normalise(power * fits - log_proposal))
        step = _FLATTENING - power
        while effective_size(weights := normalise((power + step) * fits - log_proposal)) < wanted:
            step *= 0.6
        proposal = fit_mixture(curves, weights, rng)
        if step == _FLATTENING - power:
            break
        power += step
    return proposal
