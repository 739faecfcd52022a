"""Permutation inference beside nilearn, MNE and the `tfce` package."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage, sparse

from benchmarks.measure import Row, seconds
from bids_recog.cli.main import run_command
from bids_recog.methods.clusters import make_lattice
from bids_recog.methods.inference import one_sample, permutation_test

PERMUTATIONS = 10_000


def _study(n_maps: int, n_voxels: int) -> tuple[np.ndarray, np.ndarray]:
    """Smooth noise (n_maps, about n_voxels) in an ellipsoid, and that mask."""
    axes = np.array([25, 29, 23]) * (n_voxels / 69_856) ** (1 / 3)
    shape = 2 * np.ceil(axes).astype(int) + 2
    position = np.moveaxis(np.indices(tuple(shape)), 0, -1) - (shape - 1) / 2
    mask = ((position / axes) ** 2).sum(axis=-1) < 1
    rng = np.random.default_rng(0)
    noise = (rng.standard_normal(mask.shape, np.float32) for _ in range(n_maps))
    return np.array([ndimage.gaussian_filter(volume, 1.0)[mask] for volume in noise]), mask


def _ours(data: np.ndarray, mask: np.ndarray, tfce: bool, n_permutations: int) -> None:
    lattice = make_lattice(mask, 6)
    permutation_test(one_sample(data), lattice, n_permutations=n_permutations, tfce=tfce)


def _nilearn(data: np.ndarray, mask: np.ndarray, tfce: bool, n_permutations: int) -> None:
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    permuted_ols(
        np.ones((len(data), 1)),
        data,
        model_intercept=False,
        n_perm=n_permutations,
        random_state=0,
        masker=NiftiMasker(nib.Nifti1Image(mask.astype(np.uint8), np.eye(4))).fit(),
        tfce=tfce,
        threshold=None if tfce else 0.002,
    )


def _mne(data: np.ndarray, mask: np.ndarray, n_permutations: int) -> None:
    import mne
    from sklearn.feature_extraction.image import grid_to_graph

    adjacency = sparse.coo_array(grid_to_graph(*mask.shape, mask=mask))
    threshold = one_sample(data[:, :1]).threshold(0.001)
    mne.stats.permutation_cluster_1samp_test(
        data, threshold, n_permutations, adjacency=adjacency, t_power=0, verbose="error"
    )


def _scaled(job: Callable[[int], None], n_permutations: int) -> float:
    """The time of 10,000 permutations from that of a few, with the set-up counted once."""
    job(2)
    set_up = seconds(partial(job, 2))
    each = (seconds(partial(job, 2 + n_permutations)) - set_up) / n_permutations
    return set_up + each * (PERMUTATIONS - 2)


def _size(data: np.ndarray) -> str:
    return f"{len(data)} maps of {data.shape[1]:,} voxels, {PERMUTATIONS:,} permutations"


def clusters(scale: int) -> list[Row]:
    data, mask = _study(24, 69_856 * scale)
    job, ours = "Voxel and cluster inference, both signs", partial(_ours, data, mask, False)
    if scale > 1:
        return [Row(job, _size(data), _scaled(ours, 2048), remark="scaled from 2,048")]
    ours(2)
    own, remark = seconds(partial(ours, PERMUTATIONS)), "peer scaled from 150 permutations"
    peers = {"nilearn": partial(_nilearn, data, mask, False), "MNE": partial(_mne, data, mask)}
    return [Row(job, _size(data), own, x, _scaled(peer, 150), remark) for x, peer in peers.items()]


def enhancement(scale: int) -> list[Row]:
    data, mask = _study(24, 69_856 * scale)
    job, count = "TFCE inference, both signs", 256 // scale
    own = _scaled(partial(_ours, data, mask, True), count)
    if scale > 1:
        return [Row(job, _size(data), own, remark=f"scaled from {count}")]
    import tfce

    volume = np.zeros(mask.shape, np.float32)
    volume[mask] = one_sample(data).statistic
    package = PERMUTATIONS * seconds(partial(tfce.tfce, volume, connectivity=6), repeats=5)
    nilearn = _scaled(partial(_nilearn, data, mask, True), 4)
    return [
        Row(job, _size(data), own, "nilearn", nilearn, f"scaled from {count}; peer from 4"),
        Row(job, _size(data), own, "tfce package", package, "peer's transform alone, from one map"),
    ]


def command(scale: int) -> list[Row]:
    """The whole of `bids-recog infer`. At ten times the maps, it is the memory that matters."""
    data, mask = _study(24 * scale, 69_856 if scale == 1 else 230_000)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"sub-{number}.nii.gz") for number in range(len(data))]
        volume = np.full(mask.shape, np.nan, np.float32)
        for path, values in zip(paths, data, strict=True):
            volume[mask] = values
            nib.save(nib.Nifti1Image(volume, np.diag([2.0, 2, 2, 1])), path)
        words = ["infer", *map(str, paths), "--out", f"{folder}/out", "--nprocs", "1", "--quiet"]
        _ours(data[:3], mask, False, 2)
        size, codes = _size(data), []
        del data, values
        elapsed = seconds(lambda: codes.append(run_command(words)))
    if codes != [0]:
        raise RuntimeError("bids-recog infer failed")
    return [Row("`bids-recog infer`, from files to report", size, elapsed)]


BENCHMARKS = {"clusters": clusters, "tfce": enhancement, "infer": command}
