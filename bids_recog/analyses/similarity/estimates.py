"""The patterns that one similarity analysis needs, on the trials that all of them have."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bids_recog.analyses.context import Participant
from bids_recog.analyses.patterns import Patterns, item_patterns, trial_patterns
from bids_recog.analyses.similarity.pairs import build_similarities
from bids_recog.analyses.similarity.units import Units, make_units, select_trials
from bids_recog.dataset.columns import locate
from bids_recog.errors import DataError
from bids_recog.methods.similarity.correlations import Correlations, Similarities
from bids_recog.notes import Notes
from bids_recog.study.similarity import Similarity

# Of a pattern's size: less spread than this over the whole mask is rounding.
_FLAT = 1e-4


@dataclass(frozen=True)
class Estimates:
    settings: Similarity
    units: Units
    patterns: Patterns  # of the kind that `patterns` names; their trials are those of `units`
    single_trials: Patterns | None  # for self-similarity
    targets: Patterns | None  # of the task that is reinstated

    @cached_property
    def similarities(self) -> Similarities:
        return build_similarities(self.settings, self.units, self.patterns)

    @cached_property
    def between_items(self) -> Similarities:
        """The same without pairs of an item's own repetitions."""
        if not isinstance(self.similarities, Correlations):
            return self.similarities
        return replace(self.similarities, pairs=self.similarities.pairs & ~self.units.same_item)

    def unit_patterns(self) -> np.ndarray:
        """(n_units, n_voxels), averaged where a unit has several patterns."""
        members = (
            np.arange(len(self.units))[:, None] == self.units.codes[self.patterns.first_trials]
        )
        return (members / members.sum(axis=1, keepdims=True)).astype(
            np.float32
        ) @ self.patterns.values

    def trial_values(self) -> np.ndarray:
        """(n_trials, n_voxels) single-trial estimates, in the order of `units.trials`."""
        assert self.single_trials is not None
        rows = self.single_trials.table.index.get_indexer(self.units.trials.index)
        return self.single_trials.values[rows]


def estimate(
    settings: Similarity, participant: Participant, trials: pd.DataFrame, notes: Notes
) -> Estimates:
    def patterns_of(task: str, rows: pd.DataFrame, kind: str) -> Patterns:
        model = {"derivative": settings.derivative, "rt_regressor": settings.rt_regressor}
        if kind == "trials":
            found = trial_patterns(participant, task, rows, notes, **model)  # type: ignore[arg-type]
        else:
            by_run, weighed = kind == "items-by-run", settings.distance == "crossnobis"
            found = item_patterns(
                participant, task, rows, notes, by_run=by_run, with_residuals=weighed, **model
            )
        _refuse_constant(found)
        return found

    kind, single = settings.patterns, None
    if kind == "items" and settings.pairs != "all" and settings.compares_units:
        kind = "items-by-run"
    if kind == "trials" or "self" in (settings.measure, *settings.control):
        patterns = single = patterns_of(settings.task, trials, "trials")
    if kind != "trials" and (settings.measure != "self" or settings.compares_units):
        patterns = patterns_of(settings.task, single.table if single else trials, kind)
    targets = None
    if settings.with_:
        shown = select_trials(participant, settings.with_, None, notes)
        targets = patterns_of(settings.with_, shown, settings.patterns)
    return Estimates(
        settings, make_units(patterns.table, settings.patterns), patterns, single, targets
    )


def _refuse_constant(patterns: Patterns) -> None:
    values = patterns.values
    flat = np.flatnonzero(np.ptp(values, axis=1) <= _FLAT * np.abs(values).max(axis=1))
    if len(flat):
        raise DataError(
            f"The pattern of the trial at {locate(patterns.table, patterns.first_trials[flat[0]])} "
            f"is constant over the {values.shape[1]:,} voxels of the mask, so its correlations are "
            "undefined. Check the mask, and that the voxels of that run differ from each other."
        )
