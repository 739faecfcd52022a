"""Linear algebra on 16 spheres at once. The last axis of each array is the lanes.

`x` is (n_features, n_samples, lanes), with n_features a multiple of 4. `rows` lists samples.
"""

from typing import Any

import numba
import numpy as np

from bids_recog.methods.classifiers.lanes import N_LANES, lanes, larger, load, store

# Parts of kernels: they allocate nothing, Python never calls them, and their callers are cached.
_LEAN: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
part: Any = numba.njit(error_model="numpy", **_LEAN)


@part
def gather(voxels: np.ndarray, members: np.ndarray, first: int, x: np.ndarray) -> None:
    """Copy spheres `first` onwards from (n_voxels, n_samples) data; absent voxels become 0.

    Lanes past the last sphere repeat it.
    """
    for j in range(members.shape[1]):
        for lane in range(N_LANES):
            voxel = members[min(first + lane, len(members) - 1), j]
            if voxel < 0:
                for i in range(x.shape[1]):
                    x[j, i, lane] = 0
            else:
                for i in range(x.shape[1]):
                    x[j, i, lane] = voxels[voxel, i]


@part
def _four(x: np.ndarray, j: int, i: int) -> Any:
    return load(x, (j, i)), load(x, (j + 1, i)), load(x, (j + 2, i)), load(x, (j + 3, i))


@part
def _add_scaled(sums: Any, scale: Any, values: Any) -> Any:
    return (
        sums[0] + scale * values[0],
        sums[1] + scale * values[1],
        sums[2] + scale * values[2],
        sums[3] + scale * values[3],
    )


@part
def multiply(x: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = X·vector, for every sample."""
    for i in range(len(out)):
        store(out, i, 0.0)
    for j in range(0, len(x), 4):
        a, b, c, d = load(vector, j), load(vector, j + 1), load(vector, j + 2), load(vector, j + 3)
        for i in range(len(out)):
            four = _four(x, j, i)
            store(out, i, load(out, i) + a * four[0] + b * four[1] + c * four[2] + d * four[3])


@part
def multiply_transposed(
    x: np.ndarray, rows: np.ndarray, vector: np.ndarray, out: np.ndarray
) -> None:
    """out = X′·vector, over `rows`."""
    zero = lanes(0.0)
    for j in range(0, len(x), 4):
        sums = (zero, zero, zero, zero)
        for i in rows:
            sums = _add_scaled(sums, load(vector, i), _four(x, j, i))
        for step in range(4):
            store(out, j + step, sums[step])


@part
def gram(x: np.ndarray, rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """The lower triangle of X′·diag(weights)·X over `rows`, in 4 × 4 tiles of registers."""
    zero = lanes(0.0)
    for j in range(0, len(x), 4):
        for k in range(0, j + 1, 4):
            a = b = c = d = (zero, zero, zero, zero)
            for i in rows:
                weight, left, right = load(weights, i), _four(x, j, i), _four(x, k, i)
                a = _add_scaled(a, weight * left[0], right)
                b = _add_scaled(b, weight * left[1], right)
                c = _add_scaled(c, weight * left[2], right)
                d = _add_scaled(d, weight * left[3], right)
            for step in range(4):
                store(out, (j, k + step), a[step])
                store(out, (j + 1, k + step), b[step])
                store(out, (j + 2, k + step), c[step])
                store(out, (j + 3, k + step), d[step])


@part
def factorise(matrix: np.ndarray, least_pivot: float) -> Any:
    """Overwrite a lower triangle with L of L·D·L′, and its diagonal with 1/D.

    Returns the lanes in which every pivot kept `least_pivot` of its diagonal entry. The
    others are too ill-conditioned for float32; their pivots are raised to stay finite.
    """
    sound = lanes(1.0) > 0.0
    for j in range(len(matrix)):
        for k in range(j):
            total = load(matrix, (j, k))
            for m in range(k):
                total -= load(matrix, (j, m)) * load(matrix, (k, m))
            store(matrix, (j, k), total)
        pivot = load(matrix, (j, j))
        least = pivot * least_pivot
        for k in range(j):
            scaled = load(matrix, (j, k)) * load(matrix, (k, k))
            pivot -= scaled * load(matrix, (j, k))
            store(matrix, (j, k), scaled)
        sound = sound & (pivot > least)
        store(matrix, (j, j), 1.0 / larger(pivot, least))
    return sound


@part
def solve(factor: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = (L·D·L′)⁻¹·vector."""
    for j in range(len(factor)):
        total = load(vector, j)
        for k in range(j):
            total -= load(factor, (j, k)) * load(out, k)
        store(out, j, total)
    for j in range(len(factor)):
        store(out, j, load(out, j) * load(factor, (j, j)))
    for j in range(len(factor) - 1, 0, -1):
        value = load(out, j)
        for k in range(j):
            store(out, k, load(out, k) - load(factor, (j, k)) * value)


@part
def dot(first: np.ndarray, second: np.ndarray) -> Any:
    total = lanes(0.0)
    for j in range(len(first)):
        total += load(first, j) * load(second, j)
    return total


@part
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for j in range(len(source)):
        store(target, j, load(source, j))
