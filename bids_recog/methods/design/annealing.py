"""Simulated annealing on the expected X′X, which needs no draws of the answers."""

from dataclasses import dataclass

import numpy as np

from bids_recog.methods.design.problem import NULL, Problem
from bids_recog.methods.design.walk import Walk

SWEEPS = 10_000
_STAGES = 200
_HOT, _COLD = 0.25, 0.004
_SHARE_WITHIN_LIMITS = 0.05
_PATIENCE = 10
_MOVES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Search:
    """The sequence found, which misses the limits if none met them, and ξ at each step."""

    sequence: np.ndarray
    history: np.ndarray


def anneal(
    problem: Problem, start: np.ndarray, rng: np.random.Generator, n_sweeps: int = SWEEPS
) -> Search:
    """Maximise ξ of the expected X′X within the limits; a sweep tries one move a trial.

    The energy is −n_trials·log ξ plus a price for each trial by which a count exceeds its limit.
    The price follows the share of time spent within the limits, so that the search can cross
    forbidden ground and still keeps coming back. Only a sequence within the limits is kept.
    """
    n_trials = int(np.sum(start != NULL))
    n_moves = max(n_sweeps * n_trials // _STAGES, 1)
    start = move_within_limits(problem, start, rng, _MOVES_AT_ONCE)
    # Short sequences have more traps, and cost so little that several tries are affordable.
    n_tries = int(np.clip(400 // n_trials, 1, 8))
    tries = [_cool(Walk(problem, start), n_trials, n_moves, rng) for _ in range(n_tries)]
    return max(tries, key=lambda search: search.history[-1])


def move_within_limits(
    problem: Problem, start: np.ndarray, rng: np.random.Generator, most_moves: int = 4096
) -> np.ndarray:
    """Change `start` until it meets the limits, with no regard to power; or give up."""
    walk = Walk(problem, start)
    for stage, price in enumerate(np.geomspace(2, 30, _STAGES)):
        if walk.advance(min(1024 * (stage + 1), most_moves), 0.0, price, rng) > 0:
            return walk.best
    return walk.sequence


def _cool(walk: Walk, n_trials: int, n_moves: int, rng: np.random.Generator) -> Search:
    price, n_outside, history = 0.1, 0, []
    for temperature in np.geomspace(_HOT, _COLD, _STAGES):
        for done in range(0, n_moves, _MOVES_AT_ONCE):
            n = min(_MOVES_AT_ONCE, n_moves - done)
            share = walk.advance(n, n_trials / temperature, price / temperature, rng)
            price *= 1.2 if share < _SHARE_WITHIN_LIMITS else 1 / 1.2
            price = min(max(price, 1e-3), 1e3)
            n_outside = 0 if share else n_outside + 1
            if n_outside == _PATIENCE:
                # The walk has frozen outside the limits, where no price brings it back.
                walk.sequence[:], n_outside = walk.best, 0
        history.append(1 / walk.best_variance)
    return Search(walk.best, np.array(history))
