"""The compiled loops. Everything else in a sphere is a matrix product."""

import numpy as np

from bids_recog.methods.jit import kernel

# float32 rounding alone gives a constant pattern about a hundredth of this spread.
_FLAT = 1e-5


@kernel(fastmath={"contract"})
def standardise(values: np.ndarray, present: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Centre each pattern over each set of voxels and give it unit length, so that r = z′z.

    values: (n_layers, n_voxels, n_patterns) float32, zero where `present` (n_layers,
    n_patterns) is false. members: (n_sets, width), padded with -1.
    Returns (n_sets, n_layers, width, n_patterns): zero in the padding and for an absent
    pattern, NaN for a constant one.
    """
    n_layers, _, n_patterns = values.shape
    n_sets, width = members.shape
    z = np.empty((n_sets, n_layers, width, n_patterns), np.float32)
    mean = np.empty(n_patterns, np.float32)
    scale = np.empty(n_patterns, np.float32)
    for index in range(n_sets):
        size = 0
        while size < width and members[index, size] >= 0:
            size += 1
        for layer in range(n_layers):
            source, target = values[layer], z[index, layer]
            # Sums of departures from the first voxel are exact for a constant pattern.
            first = source[members[index, 0]]
            for p in range(n_patterns):
                mean[p] = 0
                scale[p] = 0
            for v in range(size):
                row = source[members[index, v]]
                for p in range(n_patterns):
                    departure = row[p] - first[p]
                    mean[p] += departure
                    scale[p] += departure * departure
            for p in range(n_patterns):
                shift = mean[p] / size
                squares = scale[p] - shift * mean[p]
                mean[p] = first[p] + shift
                if squares > size * (_FLAT * mean[p]) ** 2:
                    scale[p] = 1 / np.sqrt(squares)
                else:
                    scale[p] = np.nan if present[layer, p] else 0.0
            for v in range(size):
                row, out = source[members[index, v]], target[v]
                for p in range(n_patterns):
                    out[p] = (row[p] - mean[p]) * scale[p]
            for v in range(size, width):
                for p in range(n_patterns):
                    target[v, p] = 0
    return z


@kernel(fastmath={"contract"})
def pair_products(z: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """z[:, :, first]′ z[:, :, second] pair by pair, (n_sets, n_pairs), without the full matrix."""
    n_sets, width, _ = z.shape
    products = np.zeros((n_sets, len(first)), np.float32)
    for index in range(n_sets):
        total = products[index]
        for v in range(width):
            row = z[index, v]
            for pair in range(len(first)):
                total[pair] += row[first[pair]] * row[second[pair]]
    return products
