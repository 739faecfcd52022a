"""Choose the runs and folds of a cross-validation, and say what stands in its way."""

import numpy as np

from bids_recog.analyses.classify.samples import Samples
from bids_recog.dataset.runs import Run
from bids_recog.errors import NoTrialsError, listing
from bids_recog.methods.classifiers.folds import Folds, contiguous_folds, leave_one_run_out
from bids_recog.notes import Notes, plural

N_PARTS = 5
GAP = 12.0  # seconds
FEW_SAMPLES = 10


def count_samples(samples: Samples, n_classes: int, n_runs: int) -> np.ndarray:
    counts = np.zeros((n_classes, n_runs), int)
    np.add.at(counts, (samples.labels, samples.runs), 1)
    return counts


def usable_samples(samples: Samples, names: list[str], runs: list[Run], notes: Notes) -> Samples:
    """Leave out runs with a single class, unless the classes are in separate runs by design."""
    present = count_samples(samples, len(names), len(runs)) > 0
    mixed = present.sum(axis=0) > 1
    if not present[:, mixed].any(axis=1).all():
        if present.any(axis=1).all():
            notes.warn(
                "Some class never shares a run with another. Z-scoring within runs removes much of "
                "what sets it apart, and what remains may be a difference between runs."
            )
        return samples
    for run, has, keep in zip(runs, present.T, mixed, strict=True):
        if not has.all():
            lacking = listing(f"'{name}'" for name in np.array(names)[~has])
            fate = "it is used for the other classes" if keep else "it was left out"
            notes.warn(f"{run.name} has no sample of {lacking}; {fate}.")
    return samples[mixed[samples.runs]]


def choose_folds(samples: Samples, names: list[str], noun: str, notes: Notes) -> Folds:
    totals = np.bincount(samples.labels, minlength=len(names))
    if not totals.all():
        raise NoTrialsError(
            f"Class '{names[totals.argmin()]}' has no {noun} left: its trials overlap another "
            "class's, or were censored, excluded or not scanned. For rapid trials use samples = "
            '"trials".'
        )
    single_run = len(np.unique(samples.runs)) == 1
    if single_run:
        folds = contiguous_folds(samples.times, samples.blocks, N_PARTS, GAP)
        notes.warn(
            f"With a single run, the folds are {len(folds)} contiguous parts of it, with {GAP:g} s "
            "between training and test samples. They are less independent than runs."
        )
    else:
        folds = leave_one_run_out(samples.runs)
    for label, name in enumerate(names):
        if not folds.train[:, samples.labels == label].any(axis=1).all():
            where = "part of the run" if single_run else "run"
            raise NoTrialsError(
                f"Class '{name}' occurs in only one {where}, so it cannot be both learnt and "
                "tested. Add runs, or widen or remove the class."
            )
    sizes = listing((f"{name} {total}" for name, total in zip(names, totals, strict=True)), 30)
    if totals.min() < FEW_SAMPLES:
        notes.warn(f"A class has only {plural(totals.min(), noun)} ({sizes}); accuracy is noisy.")
    if totals.min() < totals.max():
        notes.note(f"The classes have unequal numbers of {noun}s ({sizes}), and were weighted.")
    return folds
