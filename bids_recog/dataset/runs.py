"""Everything about a task's scanned runs that can be known without reading their voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_recog.dataset.confounds import Confounds, read_confounds
from bids_recog.dataset.files import File, sidecar
from bids_recog.dataset.images import open_image, same_grid
from bids_recog.dataset.index import Folder
from bids_recog.dataset.preprocessed import Series, choose_series, is_standard, no_bold_error
from bids_recog.dataset.recordings import Recording
from bids_recog.errors import DataError, MissingInputError, all_or_errors, listing
from bids_recog.notes import Notes, plural
from bids_recog.study.input import Input
from bids_recog.text import NUMBER, require_file

MAX_SCANS = 100_000
# Scans that a run must keep beyond its confounds.
_FEWEST_SCANS = 5
_LARGE_MOVE_MM = 0.5


class NoBoldError(MissingInputError):
    """A participant has no BOLD for a task."""


@dataclass(frozen=True, eq=False)
class Run:
    recording: Recording
    series: Series
    space: str | None
    shape: tuple[int, ...]
    affine: np.ndarray
    tr: float
    start_time: float
    confounds: Confounds

    @property
    def name(self) -> str:
        return self.recording.name

    @property
    def path(self) -> Path:
        return self.series.bold.path

    @property
    def n_scans(self) -> int:
        return self.shape[3]

    @property
    def frame_times(self) -> np.ndarray:
        """The time of every scan, censored or not."""
        return self.start_time + self.tr * np.arange(self.n_scans)

    @property
    def keep(self) -> np.ndarray:
        return self.confounds.keep


def find_runs(
    recordings: Sequence[Recording], raw: Folder, images: Folder, settings: Input, notes: Notes
) -> list[Run]:
    """The usable runs among one task's recordings. `images` is `raw` under --use-raw."""
    task = recordings[0].task
    identities = {recording.identity for recording in recordings}
    files = [file for file in images.bold() if file.run in identities]
    candidates = [file for file in files if file.path not in images.filtered_out]
    if not candidates:
        raise _no_bold(images, task, filtered=bool(files))
    is_raw = images.root == raw.root
    chosen = choose_series(images, candidates, None if is_raw else settings.space)
    series = {one.bold.run: one for one in chosen}
    deselected = {file.run for file in files} - {file.run for file in candidates}
    if deselected:
        notes.note(f"The filter file left out {plural(len(deselected), 'run')} of task {task}.")
    usable = []
    for recording in recordings:
        if recording.identity in series and recording.events:
            usable.append(recording)
        elif recording.scanned and recording.identity not in deselected:
            lacks = "BOLD in the chosen space" if recording.events else "events file"
            notes.warn(f"{recording.name} was left out: it has no {lacks}.")
    if not usable:
        raise MissingInputError(f"No run of task {task} has an events file in {raw.root}.")
    runs = all_or_errors(
        lambda one: _describe(one, series[one.identity], raw, images, settings, notes), usable
    )
    require_one_grid(runs)
    if not is_raw and not is_standard(runs[0].space):
        notes.warn(f"Task {task} is not in a standard space, so participants' maps do not align.")
    if runs := [run for run in runs if _has_scans_left(run, notes)]:
        return runs
    raise DataError(f"Every run of task {task} is censored. Loosen the limits under [input].")


def require_one_grid(runs: Sequence[Run]) -> None:
    first = runs[0]
    for run in runs[1:]:
        if not same_grid(first.shape, first.affine, run.shape, run.affine):
            how = f"shapes {first.shape[:3]} and {run.shape[:3]}"
            if first.shape[:3] == run.shape[:3]:
                how = f"affines up to {np.abs(first.affine - run.affine).max():.3g} mm apart"
            raise DataError(
                f"{first.path} and {run.path} are on different grids ({how}). Resample them to "
                "one, or choose a space with a fixed resolution."
            )


def _no_bold(images: Folder, task: str, filtered: bool) -> MissingInputError:
    folder = images.root / f"sub-{images.participant}"
    if filtered:
        return NoBoldError(f"--bids-filter-file leaves no BOLD of task {task} in {folder}.")
    if not images.bold() and next(folder.rglob("*_boldref.nii*"), None):
        return no_bold_error(folder)
    tasks = sorted({file.entities.get("task", "") for file in images.bold()})
    return NoBoldError(
        f"{folder} has no BOLD for task {task} (tasks with BOLD: {listing(tasks)}). Preprocess "
        "it, or leave it out with --participant-label or --task-id."
    )


def _describe(
    recording: Recording, series: Series, raw: Folder, images: Folder, settings: Input, notes: Notes
) -> Run:
    bold = series.bold
    image = open_image(bold.path)
    shape = tuple(map(int, image.shape))
    if len(shape) != 4 or not 1 < shape[3] <= MAX_SCANS:
        raise DataError(
            f"{bold.path} has the shape {shape}, but a run is a 4D image of 2 to {MAX_SCANS:,} "
            "scans."
        )
    if series.mask and not settings.mask:
        require_file(series.mask)
    about = sidecar(images.files, bold.entities, "bold")
    if "RepetitionTime" not in about:
        # Older fMRIPrep wrote no sidecars. Of raw echoes, any has the same TR.
        original = sidecar(raw.files, {"echo": "1"} | bold.entities, "bold")
        about["RepetitionTime"] = original.get("RepetitionTime")
    if about.get("SliceTimingCorrected") and "StartTime" not in about:
        notes.warn(
            f"Task {recording.task} was slice-time corrected, but has no StartTime, so scans are "
            "taken at the start of each TR. If they were aligned to its middle, as fMRIPrep does, "
            "add StartTime to the sidecars."
        )
    declared = settings.space and settings.space.partition(":")[0]
    return Run(
        recording,
        series,
        declared if images.root == raw.root else bold.entities.get("space"),
        shape,
        image.affine,
        _repetition_time(bold, about, image.header, notes),
        _seconds(bold, about, "StartTime") or 0.0,
        read_confounds(series.confounds, bold.path, shape[3], settings, notes),
    )


def _seconds(bold: File, about: dict[str, Any], key: str) -> float | None:
    value = about.get(key)
    if value is not None and not NUMBER.fullmatch(str(value)):
        raise DataError(
            f"The sidecar of {bold.path} has {key} {value!r}. Write a number of seconds."
        )
    return None if value is None else float(value)


def _repetition_time(bold: File, about: dict[str, Any], header: Any, notes: Notes) -> float:
    in_header = float(header.get_zooms()[3]) / (1000 if header.get_xyzt_units()[1] == "msec" else 1)
    tr = _seconds(bold, about, "RepetitionTime")
    if tr is None:
        raise DataError(
            f"No sidecar gives the RepetitionTime of {bold.path} (its header has {in_header:g}, "
            f"but headers are often wrong). Add it to task-{bold.entities['task']}_bold.json."
        )
    if not 0 < tr <= 30:
        raise DataError(
            f"The sidecar of {bold.path} has RepetitionTime {tr:g}. Give it in seconds."
        )
    if not abs(in_header - tr) <= 1e-3:
        notes.warn(
            f"Task {bold.entities['task']}: an image header has TR {in_header:g}, but the sidecar "
            f"has {tr:g} s. The sidecar's was used."
        )
    return tr


def _has_scans_left(run: Run, notes: Notes) -> bool:
    n_kept = int(run.keep.sum())
    if n_kept < len(run.confounds.names) + _FEWEST_SCANS:
        notes.warn(
            f"{run.name} was left out: {n_kept} of {run.n_scans} scans remain after censoring."
        )
        return False
    if n_kept < run.n_scans:
        say = notes.warn if n_kept < 0.8 * run.n_scans else notes.note
        say(
            f"{run.name}: {run.n_scans - n_kept} of {run.n_scans} scans are non-steady or censored."
        )
    if run.confounds.displacement is not None:
        n_large = int((run.confounds.displacement[run.keep] > _LARGE_MOVE_MM).sum())
        if n_large > 0.1 * n_kept:
            notes.warn(
                f"{run.name}: the head moved more than {_LARGE_MOVE_MM} mm in {n_large} of "
                f"{n_kept} analysed scans. Consider censor_fd under [input]."
            )
    return True
