"""Read a task's BOLD: once, masked as it streams in, as float32."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from nibabel.openers import ImageOpener

from bids_recog.dataset.images import Grid, open_image, read_mask, reading
from bids_recog.dataset.runs import Run
from bids_recog.errors import DataError
from bids_recog.methods.workers import Workers
from bids_recog.notes import Notes, plural

_CHUNK_BYTES = 16 * 2**20
_SCANS_FOR_MASK = 20
# The interpreter and its libraries; and the data with the working copies that analyses make.
BASE_MEMORY = 400 * 2**20
COPIES = 3


class MemoryLimitError(DataError):
    """The data do not fit the memory that the job was given."""


@dataclass(frozen=True, eq=False)
class Bold:
    """`data[r]` is (n_scans, n_voxels) for `runs[r]`: every scan, censored or not; read-only."""

    grid: Grid
    runs: list[Run]
    data: list[np.ndarray]

    def within(self, grid: Grid) -> "Bold":
        """The same runs at a subset of the voxels."""
        inside = grid.mask[self.grid.mask]
        data = (
            self.data if inside.all() else [np.compress(inside, run, axis=1) for run in self.data]
        )
        return Bold(grid, self.runs, data)


def brain_mask(runs: Sequence[Run], given: Path | None, memory: int, notes: Notes) -> Grid:
    """The study's mask; else the runs' masks, intersected; else one computed from the BOLD."""
    first = runs[0]
    _require_memory(first.path, "a few volumes", 32 * int(np.prod(first.shape[:3])), memory)
    masks = [given] if given else [run.series.mask for run in runs if run.series.mask]
    if masks:
        volumes = (read_mask(path, first.shape, first.affine, notes) for path in masks)
    else:
        notes.note(f"Task {first.recording.task} has no brain masks, so one was computed.")
        volumes = (_computed_mask(run) for run in runs)
    mask = np.ones(first.shape[:3], bool)
    for volume in volumes:
        mask &= volume
    if not mask.any():
        raise DataError(
            f"The brain masks beside {first.path} share no voxel. Check their alignment."
        )
    grid = Grid(mask, first.affine, first.space)
    what = f"{plural(len(runs), 'run')} of {plural(grid.n_voxels, 'voxel')}"
    _require_memory(first.path, what, memory_needed(runs, grid), memory)
    return grid


def memory_needed(runs: Sequence[Run], grid: Grid) -> int:
    """Bytes to analyse these runs, besides `BASE_MEMORY`."""
    return COPIES * 4 * grid.n_voxels * sum(run.n_scans for run in runs)


def _require_memory(path: Path, what: str, needed: int, memory: int) -> None:
    if BASE_MEMORY + needed > memory:
        raise MemoryLimitError(
            f"{path}: by its header, analysing {what} needs {(BASE_MEMORY + needed) / 2**30:.2f} "
            f"GB, but the limit is {memory / 2**30:.2f} GB. Raise --mem, or use a smaller mask."
        )


def read_bold(runs: list[Run], grid: Grid, workers: Workers, notes: Notes) -> Bold:
    """Read the voxels of `grid`, less those that are not finite or are constant in a run."""
    task = runs[0].recording.task
    data, usable = [], np.ones(grid.n_voxels, bool)
    for values, varies in workers.map(partial(_read_run, grid.mask), runs, f"reading {task}"):
        data.append(values)
        usable &= varies
    if not usable.any():
        raise DataError(
            f"No voxel in the mask varies in every run of task {task} ({runs[0].path})."
        )
    if not usable.all():
        say = notes.warn if usable.mean() < 0.9 else notes.note
        say(
            f"Task {task}: {plural(int((~usable).sum()), 'voxel')} left the mask, as not finite or "
            "constant in a run."
        )
        mask = grid.mask.copy()
        mask[grid.mask] = usable
        grid = Grid(mask, grid.affine, grid.space)
        for index in range(len(data)):
            data[index] = np.compress(usable, data[index], axis=1)
    for values in data:
        values.flags.writeable = False
    return Bold(grid, runs, data)


def _read_run(mask: np.ndarray, run: Run) -> tuple[np.ndarray, np.ndarray]:
    in_file_order = np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")
    values = np.empty((run.n_scans, len(in_file_order)), np.float32)
    start = 0
    for chunk in _stream(run, in_file_order):
        values[start : start + len(chunk)] = chunk
        start += len(chunk)
    kept = run.keep[:, None]
    low = values.min(axis=0, where=kept, initial=np.inf)
    high = values.max(axis=0, where=kept, initial=-np.inf)
    if not run.keep.all():
        # A scan that is left out may hold anything, which must not cost the voxel.
        values[~run.keep] = np.where(np.isfinite(values[~run.keep]), values[~run.keep], low)
    return values, np.isfinite(low) & np.isfinite(high) & (low < high)


def _stream(run: Run, voxels: np.ndarray | slice, most: int | None = None) -> Iterator[np.ndarray]:
    """Some scans at a time, as (n, n_voxels); the whole image is never in memory."""
    stored = open_image(run.path).dataobj
    n_voxels, n_scans = int(np.prod(run.shape[:3])), min(most or run.n_scans, run.n_scans)
    scan_bytes = n_voxels * stored.dtype.itemsize
    step = max(1, _CHUNK_BYTES // scan_bytes)
    with reading(run.path), ImageOpener(str(run.path)) as file:
        file.seek(stored.offset)
        for start in range(0, n_scans, step):
            count = min(step, n_scans - start)
            raw = file.read(count * scan_bytes)
            if len(raw) < count * scan_bytes:
                raise EOFError(
                    f"it ends in scan {start + len(raw) // scan_bytes + 1} of {run.n_scans}"
                )
            chunk = np.frombuffer(raw, stored.dtype).reshape(count, n_voxels)[:, voxels]
            scaled = (stored.slope, stored.inter) != (1, 0)
            yield chunk * np.float64(stored.slope) + stored.inter if scaled else chunk
        if most is None:
            file.read(1)  # gzip checks its sum at the end


def _computed_mask(run: Run) -> np.ndarray:
    """Voxels above a tenth of the image's bright values; for centred data, all but zeros."""
    total = sum(
        np.nan_to_num(chunk, posinf=0, neginf=0).sum(axis=0, dtype=float)
        for chunk in _stream(run, slice(None), _SCANS_FOR_MASK)
    )
    volume = np.reshape(total, run.shape[:3], order="F")
    if not volume.any():
        return np.ones(volume.shape, bool)
    low, high = np.percentile(volume[volume != 0], [2, 98])
    return volume != 0 if low < -0.25 * high else volume > 0.1 * high
