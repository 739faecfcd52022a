"""Bring participants' maps onto the voxels that they share, and their region tables together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bids_recog.analyses.context import Group
from bids_recog.dataset.images import Grid, read_volume, same_grid
from bids_recog.dataset.masks import load_mask
from bids_recog.derivatives.record import Record
from bids_recog.errors import DataError, listing
from bids_recog.notes import Notes, plural

# A participant who alone takes this share of the voxels is worth a look.
COSTLY = 0.1


@dataclass(frozen=True)
class Maps:
    """`values` is (n_participants, n_voxels), or (n_participants, n_maps, n_voxels)."""

    participants: list[str]
    values: np.ndarray
    grid: Grid
    # Voxels that every other participant has, and this one lacks.
    cost: dict[str, int] = field(default_factory=dict)

    def keep(self, voxels: np.ndarray) -> "Maps":
        if voxels.all():
            return self
        mask = self.grid.mask.copy()
        mask[self.grid.mask] = voxels
        return replace(self, values=self.values[..., voxels], grid=replace(self.grid, mask=mask))

    def in_search_volume(self, group: Group, notes: Notes) -> "Maps":
        """These maps inside `[group] mask`."""
        if group.settings.mask is None:
            return self
        return self.keep(load_mask(group.settings.mask, group.study.input.atlas, self.grid, notes))


def gather_maps(group: Group, notes: Notes, **entities: str | None) -> Maps:
    """The stored map with these entities, of every participant who has it."""
    maps = gather_several(group, notes, [entities])
    return replace(maps, values=maps.values[:, 0])


def gather_several(group: Group, notes: Notes, wanted: Sequence[Mapping[str, str | None]]) -> Maps:
    """Several maps of each participant who has them all."""
    records = _having(group, notes, "statmap", wanted)
    paths = {
        label: [record.path("statmap", ".nii.gz", **entities) for entities in wanted]
        for label, record in records.items()
    }
    return stack_maps(paths, next(iter(records.values())).space, notes)


def gather_regions(group: Group, notes: Notes, column: str, **entities: str | None) -> pd.DataFrame:
    """One column of the stored region tables, with a row a participant and a column a region."""
    columns = {
        label: record.table("regions", **entities).set_index("region")[column]
        for label, record in _having(group, notes, "regions", [entities]).items()
    }
    return pd.concat(columns, axis=1, sort=False).T.astype(float)


def stack_maps(
    paths: Mapping[str, Sequence[Path]],
    space: str | None,
    notes: Notes,
    read: Callable[[Path], tuple[np.ndarray, np.ndarray]] = read_volume,
) -> Maps:
    """Read each participant's files into (n_participants, n_maps, n_voxels finite in all)."""
    first = next(iter(paths.values()))[0]
    volume, affine = read(first)
    # Only the first map's voxels can be shared, so no more than those are held.
    candidates = np.flatnonzero(np.isfinite(volume))
    values = np.empty((len(paths), len(next(iter(paths.values()))), len(candidates)), np.float32)
    n_lacking, who = np.zeros((2, *volume.shape), np.int32)
    for row, own in enumerate(paths.values()):
        lacking = np.zeros(volume.shape, bool)
        for column, path in enumerate(own):
            data, own_affine = read(path)
            if not same_grid(volume.shape, affine, data.shape, own_affine):
                raise DataError(
                    f"{path} ({_describe(data.shape, own_affine)}) is not on the grid of {first} "
                    f"({_describe(volume.shape, affine)}). Bring all maps into one space, at one "
                    "resolution."
                )
            finite = np.isfinite(data)
            if not finite.any():
                raise DataError(f"{path} has no finite voxel. Mend it, or leave it out.")
            lacking |= ~finite
            values[row, column] = data.ravel()[candidates]
        n_lacking += lacking
        who[lacking] = row
    mask = n_lacking == 0
    if not mask.any():
        raise DataError(
            f"No voxel is finite in all {len(paths)} participants' maps, such as {first}. Check "
            "that they are aligned."
        )
    costs = np.bincount(who[n_lacking == 1], minlength=len(paths))
    cost = dict(zip(paths, costs.tolist(), strict=True))
    for label, lost in cost.items():
        if lost > COSTLY * mask.sum():
            notes.warn(
                f"sub-{label} alone lacks {plural(lost, 'voxel')}, which leaves {mask.sum():,} "
                "that everyone has. Check their coverage and alignment."
            )
    shared = mask.ravel()[candidates]
    values = values if shared.all() else values[:, :, shared]
    return Maps(list(paths), values, Grid(mask, affine, space), cost)


def _having(
    group: Group, notes: Notes, suffix: str, wanted: Sequence[Mapping[str, str | None]]
) -> dict[str, Record]:
    records = {
        label: record
        for label, record in group.records.items()
        if all(record.has(suffix, **entities) for entities in wanted)
    }
    names = (f"{key} {value}" for entities in wanted for key, value in entities.items() if value)
    what = listing(dict.fromkeys(names)) if any(wanted) else suffix
    if not records:
        raise DataError(f"No participant has {what} for '{group.name}'. See their reports for why.")
    if lacking := [f"sub-{label}" for label in group.records if label not in records]:
        notes.warn(f"Left out for want of {what}: {listing(lacking, 30)}.")
    return records


def _describe(shape: tuple[int, ...], affine: np.ndarray) -> str:
    size = " × ".join(f"{step:.4g}" for step in np.diag(affine)[:3])
    corner = ", ".join(f"{mm:.5g}" for mm in affine[:3, 3])
    return f"{' × '.join(map(str, shape))} voxels, steps of {size} mm from {corner}"
