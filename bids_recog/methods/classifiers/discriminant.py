"""The searchlight kernel for linear discriminant analysis, with equal priors.

Class k scores x′Σ⁻¹μ_k − ½ μ_k′Σ⁻¹μ_k. Σ is the mean of the classes' shrunk covariances:
(1 − s)·C + s·trace(C)/p·I for a given s, or else (1 − s)·C + s·diag(C) with the s of Ledoit and
Wolf for the standardised voxels.
"""

from typing import Any, NamedTuple

import numpy as np

from bids_recog.methods.classifiers import algebra
from bids_recog.methods.classifiers.algebra import part
from bids_recog.methods.classifiers.lanes import (
    N_LANES,
    empty_lanes,
    lanes,
    larger,
    load,
    store,
    where,
)
from bids_recog.methods.jit import kernel

# Nothing refines this solution, so float32 is trusted less far than in the iterative kernel.
LEAST_PIVOT = 2e-3


class Workspace(NamedTuple):
    """Scratch arrays, one value a lane."""

    x: np.ndarray
    centred: np.ndarray
    pooled: np.ndarray
    covariance: np.ndarray
    means: np.ndarray
    precision: np.ndarray
    w: np.ndarray
    shares: np.ndarray
    z: np.ndarray


def discriminate_lanes(
    voxels: np.ndarray,
    members: np.ndarray,
    labels: np.ndarray,
    train: np.ndarray,
    tested_in: np.ndarray,
    shrinkage: float | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `penalised.fit_lanes`, with one output a class; `train` is (n_sets, n_samples)."""
    n_spheres, size = members.shape
    n_classes, n_samples = labels.max() + 1, len(labels)
    n_features, n_groups = (size + 3) // 4 * 4, -(-n_spheres // N_LANES)
    work = Workspace._make(
        [
            *empty_lanes(2, n_features, n_samples),
            *empty_lanes(2, n_features, n_features),
            empty_lanes(n_classes, n_features),
            *empty_lanes(2, n_features),
            *empty_lanes(2, n_samples),
        ]
    )
    chosen = train[:, None] & (labels == np.arange(n_classes)[:, None])
    scores = empty_lanes(n_classes, n_samples, n_groups)
    coefficients = empty_lanes(n_classes, size + 1, n_groups)
    failures, sizes = empty_lanes(2, n_groups)
    sizes.ravel()[:] = np.pad((members >= 0).sum(axis=1), (0, -n_spheres % N_LANES), "edge")
    _fit_groups(
        np.ascontiguousarray(voxels, np.float32),
        np.ascontiguousarray(members, np.int32),
        sizes,
        np.argsort(~chosen, axis=2, kind="stable"),
        chosen.sum(axis=2),
        np.ascontiguousarray(tested_in, np.intp),
        -1.0 if shrinkage is None else float(shrinkage),
        work,
        (scores, coefficients, failures),
    )
    return (
        scores.reshape(n_classes, n_samples, -1)[..., :n_spheres],
        coefficients.reshape(n_classes, size + 1, -1)[..., :n_spheres],
        failures.ravel()[:n_spheres] == 0,
    )


@kernel(_nrt=False)
def _fit_groups(
    voxels: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
    n_rows: np.ndarray,
    tested_in: np.ndarray,
    shrinkage: float,
    work: Workspace,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    scores, coefficients, failures = results
    n_classes, n_features, size = len(scores), len(work.w), members.shape[1]
    for group in range(len(failures)):
        algebra.gather(voxels, members, group * N_LANES, work.x)
        n_voxels = load(sizes, group)
        for fold in range(len(rows)):
            for j in range(n_features):
                for k in range(j + 1):
                    # An absent voxel gets unit variance, and so a weight of 0.
                    store(work.pooled, (j, k), where(n_voxels > j, 0.0, 1.0 if j == k else 0.0))
            sound = n_voxels > 0.0
            for label in range(n_classes):
                own = rows[fold, label, : n_rows[fold, label]]
                sound = sound & _estimate_covariance(own, work.means[label], n_voxels, work)
                _add_shrunk(own, n_voxels, shrinkage, work)
            sound = sound & algebra.factorise(work.pooled, LEAST_PIVOT)
            store(failures, group, where(sound, load(failures, group), 1.0))
            for label in range(n_classes):
                algebra.solve(work.pooled, work.means[label], work.w)
                algebra.multiply(work.x, work.w, work.z)
                offset = algebra.dot(work.w, work.means[label]) * -0.5
                for i in range(len(tested_in)):
                    if tested_in[i] == fold:
                        store(scores, (label, i, group), load(work.z, i) + offset)
                if fold == 0:
                    for j in range(size):
                        store(coefficients, (label, j, group), load(work.w, j))
                    store(coefficients, (label, size, group), offset)


@part
def _estimate_covariance(rows: np.ndarray, mean: np.ndarray, n_voxels: Any, work: Workspace) -> Any:
    """One class's mean, covariance and inverse variances; returns where they are precise."""
    for i in rows:
        store(work.shares, i, lanes(1.0) / len(rows))
    algebra.multiply_transposed(work.x, rows, work.shares, mean)
    for j in range(len(work.w)):
        for i in rows:
            store(work.centred, (j, i), load(work.x, (j, i)) - load(mean, j))
    algebra.gram(work.centred, rows, work.shares, work.covariance)
    sound = n_voxels > 0.0
    for j in range(len(work.w)):
        variance = load(work.covariance, (j, j))
        store(work.precision, j, where(variance > 0.0, 1.0 / variance, 0.0))
        sound = sound & ((n_voxels <= j) | (variance > load(mean, j) * load(mean, j) * 1e-6))
    return sound


@part
def _add_shrunk(rows: np.ndarray, n_voxels: Any, shrinkage: float, work: Workspace) -> None:
    """Add the class's share of the pooled covariance."""
    trace = lanes(0.0)
    for j in range(len(work.w)):
        trace += load(work.covariance, (j, j))
    amount = _ledoit_wolf(rows, n_voxels, work) if shrinkage < 0 else lanes(shrinkage)
    kept, added = (1.0 - amount) / len(work.means), amount / len(work.means)
    for j in range(len(work.w)):
        for k in range(j + 1):
            pooled = load(work.pooled, (j, k))
            store(work.pooled, (j, k), pooled + kept * load(work.covariance, (j, k)))
        target = load(work.covariance, (j, j)) if shrinkage < 0 else trace / n_voxels
        store(work.pooled, (j, j), load(work.pooled, (j, j)) + added * target)


@part
def _ledoit_wolf(rows: np.ndarray, n_voxels: Any, work: Workspace) -> Any:
    """The sampling variance of the correlation matrix over its squared distance from I."""
    distance = fourth = lanes(0.0)
    for i in rows:
        store(work.z, i, 0.0)
    for j in range(len(work.w)):
        precision = load(work.precision, j)
        for k in range(j):
            covariance = load(work.covariance, (j, k))
            distance += covariance * covariance * (2.0 * precision * load(work.precision, k))
        for i in rows:
            deviation = load(work.centred, (j, i))
            store(work.z, i, load(work.z, i) + deviation * deviation * precision)
    for i in rows:
        fourth += load(work.z, i) * load(work.z, i)
    variance = larger((fourth / len(rows) - distance - n_voxels) / len(rows), 0.0)
    return where(distance > variance, variance / distance, 1.0)
