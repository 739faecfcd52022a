"""Sammon's mapping: points in a plane whose distances follow a matrix, the small ones best."""

import numpy as np

from bids_recog.methods.workers import DEFAULT_SEED, generator


def sammon_map(
    distances: np.ndarray, n_starts: int = 8, seed: int = DEFAULT_SEED
) -> tuple[np.ndarray, float]:
    """The (n_items, 2) points and their stress, Σ (D − d)²/D over Σ D, summed over pairs.

    D is from the symmetric (n_items, n_items) `distances` and d is between the points.
    Pairs whose D is NaN or not positive are ignored. The first start is classical scaling.
    """
    from scipy.optimize import minimize

    known = (np.nan_to_num(distances) > 0) & ~np.eye(len(distances), dtype=bool)
    scale = distances[known].mean()
    target = np.where(known, distances / scale, 1.0)
    weights = known / target / target[known].sum()
    rng = generator(seed, "sammon")
    classical = _classical_scaling(target)
    # Points that start on top of each other would have no direction to part in.
    starts = [
        classical + rng.normal(0, 0.5 if i else 1e-4, classical.shape) for i in range(n_starts)
    ]
    options = {"maxiter": 500, "ftol": 1e-12, "gtol": 1e-9}
    fits = [
        minimize(_stress, x.ravel(), (target, weights), "L-BFGS-B", jac=True, options=options)
        for x in starts
    ]
    best = min(fits, key=lambda fit: fit.fun)
    points = best.x.reshape(-1, 2)
    points -= points.mean(axis=0)
    return points @ np.linalg.svd(points, full_matrices=False)[2].T * scale, float(best.fun)


def _stress(flat: np.ndarray, target: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    points = flat.reshape(-1, 2)
    x, y = points.T
    apart = np.hypot(x[:, None] - x, y[:, None] - y)
    error = apart - target
    pull = weights * error / np.maximum(apart, 1e-9)
    gradient = 4 * (pull.sum(axis=1)[:, None] * points - pull @ points)
    return float((weights * error**2).sum()), gradient.ravel()


def _classical_scaling(distances: np.ndarray) -> np.ndarray:
    squares = distances**2 * (1 - np.eye(len(distances)))
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-squares / 2)
    return vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))
