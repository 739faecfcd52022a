"""Importance weights."""

import numpy as np


def normalise(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: np.ndarray) -> float:
    """The number of equally weighted particles that would be as precise: 1 / Σw²."""
    return float(1 / (weights @ weights))


def thin(
    curves: np.ndarray, weights: np.ndarray, most: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` weighted curves that stand for them all, by systematic resampling."""
    if len(weights) <= most:
        return curves, weights
    cumulative = np.cumsum(weights)
    reached = np.floor(cumulative * (most / cumulative[-1]) + rng.random())
    counts = np.diff(reached, prepend=0)
    return curves[:, counts > 0], counts[counts > 0] / counts.sum()
