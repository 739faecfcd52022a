"""The one cluster routine: connected sets among a few voxels of a mask.

Voxels are numbered as in `volume[mask]`. The work grows with the voxels that pass a threshold,
not with the volume, so thousands of permuted maps are cheap.
"""

from dataclasses import dataclass

import numpy as np

from bids_recog.methods.jit import kernel


@dataclass(frozen=True)
class Lattice:
    """Which voxels of a mask touch: i and j do if `position[j] - position[i]` is in `steps`."""

    position: np.ndarray  # (n_voxels,) flat indices into the padded volume
    steps: np.ndarray  # (connectivity,)
    n_cells: int


def make_lattice(mask: np.ndarray, connectivity: int = 26) -> Lattice:
    """Join the voxels of a 3D mask by faces (6), also edges (18), or also corners (26)."""
    padded = np.pad(np.asarray(mask, bool), 1)
    offsets = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    distance = np.abs(offsets).sum(axis=1)
    offsets = offsets[(distance > 0) & (distance <= {6: 1, 18: 2, 26: 3}[connectivity])]
    steps = offsets @ (padded.shape[1] * padded.shape[2], padded.shape[2], 1)
    return Lattice(np.flatnonzero(padded), steps.astype(np.intp), padded.size)


def label_clusters(lattice: Lattice, passing: np.ndarray) -> np.ndarray:
    """Number the clusters of a boolean (n_voxels,) vector from 1, largest first; 0 elsewhere."""
    voxels = np.flatnonzero(passing)
    found = _label(lattice, np.zeros(len(voxels), np.intp), voxels)
    rank = np.argsort(np.argsort(-np.bincount(found), kind="stable"))
    labels = np.zeros(len(passing), np.int32)
    labels[voxels] = rank[found] + 1
    return labels


def largest_clusters(
    lattice: Lattice,
    maps: np.ndarray,
    voxels: np.ndarray,
    n_maps: int,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The largest cluster in each of `n_maps` maps, or 0 where nothing passes.

    Voxel `voxels[i]` passes in map `maps[i]`; the pairs are distinct and in any order. A cluster
    is measured by its number of voxels, or by the sum of their positive `weights`.
    """
    maps, voxels = np.asarray(maps, np.intp), np.asarray(voxels, np.intp)
    if np.any(maps[1:] < maps[:-1]):
        order = np.argsort(maps, kind="stable")
        maps, voxels = maps[order], voxels[order]
        weights = None if weights is None else weights[order]
    found = _label(lattice, maps, voxels)
    extents = np.bincount(found, weights).astype(float)
    owner = np.zeros(len(extents), np.intp)
    owner[found] = maps
    largest = np.zeros(n_maps)
    np.maximum.at(largest, owner, extents)
    return largest


def local_maxima(lattice: Lattice, heights: np.ndarray) -> np.ndarray:
    """The voxels above -inf that no neighbour exceeds, highest first."""
    volume = np.full(lattice.n_cells, -np.inf)
    volume[lattice.position] = heights
    voxels = np.flatnonzero(heights > -np.inf)
    for step in lattice.steps:
        voxels = voxels[heights[voxels] >= volume[lattice.position[voxels] + step]]
    return voxels[np.argsort(-heights[voxels], kind="stable")]


def _label(lattice: Lattice, maps: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    labels, stack = np.full(len(voxels), -1, np.intp), np.empty(len(voxels), np.intp)
    waiting = np.zeros(lattice.n_cells, np.int32)
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(maps)) + 1, [len(maps)]]).astype(np.intp)
    _flood(lattice.position[voxels], bounds, lattice.steps, waiting, stack, labels)
    return labels


@kernel()
def _flood(
    cells: np.ndarray,
    bounds: np.ndarray,
    steps: np.ndarray,
    waiting: np.ndarray,
    stack: np.ndarray,
    labels: np.ndarray,
) -> None:
    """Flood-fill each map's cells. A fill clears `waiting`, which leaves it ready for the next."""
    n_clusters = 0
    for index in range(len(bounds) - 1):
        start, stop = bounds[index], bounds[index + 1]
        for i in range(start, stop):
            waiting[cells[i]] = i - start + 1
        for seed in range(start, stop):
            if labels[seed] >= 0:
                continue
            waiting[cells[seed]] = 0
            stack[0] = seed
            depth = 1
            while depth:
                depth -= 1
                i = stack[depth]
                labels[i] = n_clusters
                for step in steps:
                    neighbour = waiting[cells[i] + step]
                    if neighbour:
                        waiting[cells[i] + step] = 0
                        stack[depth] = start + neighbour - 1
                        depth += 1
            n_clusters += 1
