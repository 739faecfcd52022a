"""From null distributions and uncorrected p values to corrected ones."""

import numpy as np

# Permutations are computed in float32, and a tie must count against the observed value.
TIE = 1e-5


def share_at_least(null: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The share of `null`, which includes the identity, that reaches each observed value."""
    below = np.searchsorted(np.sort(null), observed - TIE * np.abs(observed))
    return (len(null) - below) / len(null)


def false_discovery_rate(p: np.ndarray) -> np.ndarray:
    """The Benjamini-Hochberg q value of each p value."""
    order = np.argsort(p)[::-1]
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return q
