"""Read an order that the user already has: an events file a run."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_recog.analyses.design.session import MAX_SCANS_A_RUN, Run, as_matrix, plan_runs
from bids_recog.dataset.columns import locate, numbers
from bids_recog.dataset.tables import read_table
from bids_recog.errors import DataError, listing
from bids_recog.methods.design.problem import NULL
from bids_recog.notes import Notes, plural
from bids_recog.study.design import MAX_TRIALS, MAX_TRIALS_A_RUN, Design
from bids_recog.text import MISSING, value_key
from bids_recog.trials.select import value_keys


def read_runs(design: Design, paths: Sequence[Path], seed: int, notes: Notes) -> list[Run]:
    """The files' own timing, or the design file's where they have only `trial_type`."""
    runs = [_read_run(design, path, notes) for path in paths]
    if (n_slots := sum(len(run.onsets) for run in runs)) > MAX_TRIALS:
        raise DataError(f"The files to score have {n_slots:,} trials; the limit is {MAX_TRIALS:,}.")
    _check_classes(design, runs, paths, notes)
    planned = plan_runs(design, seed)
    # Null trials or jitter at the end of a run leave no trace in an events file.
    if len(runs) == len(planned) and all(map(_fits, runs, planned)):
        pairs = zip(runs, planned, strict=True)
        runs = [Run(run.onsets, run.durations, run.classes, plan.seconds) for run, plan in pairs]
    return runs


def _check_classes(design: Design, runs: list[Run], paths: Sequence[Path], notes: Notes) -> None:
    """Every condition of the contrasts needs a class that can lead to it."""
    shown = np.isin(range(len(design.classes)), np.concatenate([run.classes for run in runs]))
    leads_to = as_matrix(design, design.classes) > 0
    needed = as_matrix(design, design.contrasts).any(axis=0) & ~leads_to[shown].any(axis=0)
    if needed.any():
        name = list(design.classes)[leads_to[:, needed].any(axis=1).argmax()]
        raise DataError(
            f"{listing(paths, 3)}: there is no trial of the class '{name}', which the contrasts "
            "need. Give the files of all runs, and check the spelling of trial_type."
            + "".join(f"\n{warning}" for warning in notes.warnings)
        )


def _fits(run: Run, plan: Run) -> bool:
    same_trials = np.sum(run.classes != NULL) == np.sum(plan.classes != NULL)
    return bool(same_trials and run.seconds <= plan.seconds + 1e-6)


def _read_run(design: Design, path: Path, notes: Notes) -> Run:
    table = read_table(path, ("trial_type", "onset", "duration"), notes)
    classes = _classes(design, table, path, notes)
    if "onset" in table:
        table, classes = table[classes != NULL], classes[classes != NULL]
        onsets = _seconds(table, "onset", path)
    else:
        notes.note(f"{path.name} has no onsets, so a row was taken to last trial_length.")
        onsets = design.rest_before + design.trial_length * np.arange(len(table))
    durations = np.full(len(table), float(design.duration))
    if "onset" in table and "duration" in table and table["duration"].notna().any():
        durations = _seconds(table, "duration", path)
    else:
        notes.note(f"{path.name}: every trial was modelled as lasting {design.duration:g} s.")
    if len(table) > MAX_TRIALS_A_RUN:
        raise DataError(
            f"{path} has {len(table):,} trials; the limit is {MAX_TRIALS_A_RUN:,} a run."
        )
    end = float(np.max(onsets + np.maximum(durations, design.trial_length)))
    if end > MAX_SCANS_A_RUN * design.repetition_time:
        raise DataError(
            f"{path} ends at {end:,.0f}, past the limit of {MAX_SCANS_A_RUN:,} scans. If its "
            "times are in milliseconds, write them in seconds."
        )
    order = np.argsort(onsets, kind="stable")
    return Run(onsets[order], durations[order], classes[order], end + design.rest_after)


def _classes(design: Design, table: pd.DataFrame, path: Path, notes: Notes) -> np.ndarray:
    if "trial_type" not in table:
        raise DataError(
            f"{path} has no column trial_type (it has: {listing(table.columns)}). Add one, "
            f"with each trial's class: {listing(design.classes, 16)}."
        )
    # Events files put an apostrophe before a name that a spreadsheet would run.
    known = {
        value_key(mark + name): k for mark in ("'", "") for k, name in enumerate(design.classes)
    }
    classes = np.array([known.get(key, NULL) for key in value_keys(table["trial_type"])], int)
    others = Counter(table["trial_type"][classes == NULL].fillna(MISSING))
    if np.all(classes == NULL):
        raise DataError(
            f"{path}: no trial_type (found: {listing(others)}) is a class of the design "
            f"({listing(design.classes, 16)}). Give a design file with these classes."
        )
    if others:
        found = listing(f"{name} ({n})" for name, n in others.items())
        notes.warn(
            f"{path.name}: {plural(others.total(), 'row')} of no class of the design counted as "
            f"rest: {found}."
        )
    return classes


def _seconds(table: pd.DataFrame, column: str, path: Path) -> np.ndarray:
    values = numbers(table, column, path)
    wrong = np.isnan(values) | ((values < 0) & (column == "duration"))
    if wrong.any():
        cause = "n/a" if np.isnan(values[wrong.argmax()]) else "negative"
        raise DataError(
            f"{locate(table, int(wrong.argmax()), path)}: the trial's {column} is {cause}. "
            "Write it in seconds, or drop the column to use the design file's timing."
        )
    return values
