"""Parametric modulators of a memory rating, each within −1…1 (Soch et al. 2020)."""

from typing import Literal

import numpy as np

Transform = Literal[
    "linear", "arcsine", "sine", "inverse-probability", "conditional-probability", "logistic"
]
THEORETICAL: tuple[Transform, ...] = ("linear", "arcsine", "sine")
EMPIRICAL: tuple[Transform, ...] = ("inverse-probability", "conditional-probability", "logistic")


def theoretical_modulator(
    transform: Transform, ratings: np.ndarray, lowest: float, highest: float
) -> np.ndarray:
    """u, (2/π)·asin u or sin(πu/2), where u runs from −1 at `lowest` to 1 at `highest`."""
    u = 2 * (ratings - lowest) / (highest - lowest) - 1
    if transform == "arcsine":
        return 2 / np.pi * np.arcsin(np.clip(u, -1, 1))
    return np.sin(np.pi * u / 2) if transform == "sine" else u


def empirical_modulator(
    transform: Transform, ratings: np.ndarray, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """2p − 1 for each of `ratings`, from those that the test's `old` and `new` items got.

    p is P(x given old), P(old given x), or the latter from a logistic regression on x.
    P(old given x) is NaN for a rating that was never given.
    """
    n_old, n_new = _count(old, ratings), _count(new, ratings)
    if transform == "inverse-probability":
        probability = n_old / len(old)
    elif transform == "conditional-probability":
        probability = n_old / np.where(n_old + n_new > 0, n_old + n_new, np.nan)
    else:
        probability = _logistic_probability(ratings, old, new)
    return np.where(np.isnan(ratings), np.nan, 2 * probability - 1)


def _count(given: np.ndarray, ratings: np.ndarray) -> np.ndarray:
    ordered = np.sort(given)
    return np.searchsorted(ordered, ratings, "right") - np.searchsorted(ordered, ratings, "left")


def _logistic_probability(ratings: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Unpenalised, by Newton steps. Where ratings separate old from new, this nears 0 and 1."""
    given = np.concatenate([old, new])
    is_old = np.arange(len(given)) < len(old)
    centre, spread = given.mean(), given.std() or 1.0
    design = np.column_stack([np.ones(len(given)), (given - centre) / spread])
    beta = np.zeros(2)
    for _ in range(100):
        p = (1 + np.tanh(design @ beta / 2)) / 2
        gradient = design.T @ (is_old - p)
        if np.abs(gradient).max() < 1e-10:
            break
        beta += np.linalg.lstsq(design.T * (p * (1 - p)) @ design, gradient)[0]
    return (1 + np.tanh((beta[0] + beta[1] * (ratings - centre) / spread) / 2)) / 2
