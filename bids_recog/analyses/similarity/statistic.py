"""Put a measure, its predictor and its controls together as one statistic."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_recog.analyses.similarity import pairs
from bids_recog.analyses.similarity.estimates import Estimates
from bids_recog.analyses.similarity.predictors import (
    FEWEST,
    Predictor,
    model_matrix,
    pair_covariates,
    require_variation,
    same_value,
    unit_predictor,
)
from bids_recog.analyses.similarity.units import Units
from bids_recog.derivatives.results import Findings
from bids_recog.errors import DataError, listing
from bids_recog.methods.similarity import measures
from bids_recog.methods.similarity.searchlight import Association, Average, Statistic
from bids_recog.notes import Notes, plural
from bids_recog.study.similarity import MEASURED_CONTROLS, SameColumn, Similarity
from bids_recog.trials.join import join_keys


@dataclass(frozen=True)
class _Part:
    """A measure, and the covariates without which it is biased."""

    measure: measures.Measure
    covariates: np.ndarray


def build_statistic(
    settings: Similarity, estimates: Estimates, learned: pd.DataFrame | None, results: Findings
) -> Statistic:
    if settings.measure == "model":
        return _model_statistic(settings, estimates, results)
    units = estimates.units
    names = [settings.measure, *(name for name in MEASURED_CONTROLS if name in settings.control)]
    parts = [_part(name, settings, estimates, results) for name in names]
    defined = np.logical_and.reduce([part.measure.defined for part in parts])
    _report_undefined(settings, defined, units.noun, results)
    predictor = unit_predictor(settings, units, learned)
    if predictor is None:
        results.counts["n_scored"] = int(defined.sum())
        return Average(parts[0].measure, np.flatnonzero(defined))
    predictor = predictor.adding(np.hstack([part.covariates for part in parts]))
    return _associate(
        settings, [part.measure for part in parts], predictor, defined, units.noun, results
    )


def reinstatement_pairs(
    settings: Similarity, units: Units, targets: pd.Series, notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """(n_units, n_targets): the same item, and the other items of the unit's condition."""
    own, others = (np.array(keys) for keys in join_keys(units.table["item"], targets, notes))
    matched = own[:, None] == others
    if not matched.any():
        raise DataError(
            f"No item of task {settings.task} ({listing(units.table['item'].unique(), 3)}) occurs "
            f"in task {settings.with_} ({listing(targets.unique(), 3)}). Check item under [tasks]."
        )
    names = settings.condition
    if names is None:
        # Where each item is its own trial type, that column says nothing of conditions.
        typed = (
            "trial_type" in units.table
            and (same_value(units, "trial_type") == 1)[~units.same_item].any()
        )
        names = ["trial_type"] if typed else []
    alike = ~units.same_item
    for name in names:
        alike &= same_value(units, name) == 1
    notes.note(
        "Reinstatement is relative to the other "
        f"items{' with the same ' + listing(names) if names else ''}."
    )
    return matched, (alike.astype(np.float32) @ matched > 0) & ~matched


def _part(name: str, settings: Similarity, estimates: Estimates, notes: Notes) -> _Part:
    units = estimates.units
    none = np.zeros((len(units), 0))
    if name == "global":
        covariates = (
            pairs.position_covariates(units) if pairs.lacks_other_runs(settings, units) else none
        )
        return _Part(measures.GlobalSimilarity(estimates.between_items), covariates)
    if name == "self":
        found = pairs.find_repetitions(settings, units, notes)
        own = measures.SelfSimilarity(
            estimates.trial_values(), found.first, found.second, found.touches
        )
        return _Part(own, found.covariates)
    if name == "activation":
        return _Part(measures.Activation(estimates.unit_patterns()), none)
    targets = estimates.targets
    assert targets is not None
    items = targets.table["item"].iloc[targets.first_trials]
    matched, baseline = reinstatement_pairs(settings, units, items, notes)
    used = matched.any(axis=0)
    return _Part(
        measures.Reinstatement(
            estimates.unit_patterns(), targets.values[used], matched[:, used], baseline[:, used]
        ),
        none,
    )


def _model_statistic(settings: Similarity, estimates: Estimates, results: Findings) -> Statistic:
    units, similarities = estimates.units, estimates.between_items
    name, model = model_matrix(settings, units, results)
    if isinstance(settings.model, SameColumn) and not (model[~units.same_item] == 1).any():
        # The model is the identity of the item, so it rests on the repetitions.
        similarities = estimates.similarities
    first, second = measures.lower_pairs(similarities.pairs)
    _report_undefined(settings, similarities.pairs.sum(axis=1) > 0, units.noun, results)
    predictor = Predictor(
        name, model[first, second], pair_covariates(settings, units, first, second)
    )
    if pairs.lacks_other_runs(settings, units):
        predictor = predictor.adding(pairs.lag_covariates(units, first, second))
    chosen: list[measures.Measure] = [measures.PairSimilarity(similarities)]
    if "activation" in settings.control:
        activation = measures.Activation(estimates.unit_patterns())
        chosen.append(measures.PairActivation(activation, first, second))
    return _associate(settings, chosen, predictor, np.ones(len(first), bool), "pair", results)


def _associate(
    settings: Similarity,
    chosen: list[measures.Measure],
    predictor: Predictor,
    defined: np.ndarray,
    noun: str,
    results: Findings,
) -> Association:
    """The correlation of the first of `chosen` with the predictor, controlled for the others."""
    usable = defined & predictor.known
    require_variation(predictor, usable, noun, len(chosen) - 1 + predictor.covariates.shape[1])
    if n_unknown := int((defined & ~usable).sum()):
        results.warn(
            f"{plural(n_unknown, noun)} of {defined.sum():,} had no value of {predictor.name}"
            f"{' or of a control' if settings.control else ''}, and did not enter the correlation."
        )
    statistic = Association(
        chosen[0],
        np.flatnonzero(usable),
        predictor.values[usable],
        predictor.covariates[usable],
        chosen[1:],
        settings.correlation == "spearman",
    )
    if np.isnan(statistic.adjusted).any():
        raise DataError(
            f"The controls ({listing(settings.control or ['timing'])}) explain all of "
            f"{predictor.name}, so nothing is left to correlate. Remove the one that repeats it."
        )
    if {"self", "global"} <= {settings.measure, *settings.control}:
        results.note(
            "Global and self-similarity share noise, so controlling for one can push the other "
            "below zero. Read a negative result beside the uncontrolled one."
        )
    results.counts["n_scored"] = int(usable.sum())
    results.summary["against"] = predictor.name
    return statistic


def _report_undefined(settings: Similarity, defined: np.ndarray, noun: str, notes: Notes) -> None:
    needs = {
        "self": "a repetition",
        "reinstatement": f"a pattern in task {settings.with_} and another item of its condition",
    }
    wanted = [text for name, text in needs.items() if name in (settings.measure, *settings.control)]
    if settings.compares_units:
        weighed = settings.distance == "crossnobis"
        wanted.append(
            "two runs in common with another item"
            if weighed
            else f'another item under pairs = "{settings.pairs}"'
        )
    if defined.sum() < (FEWEST if settings.compares_units else 1):
        raise DataError(
            f"Too few {noun}s: {defined.sum()} of {len(defined)} have {' and '.join(wanted)}. "
            "Check item, where and pairs."
        )
    if not defined.all():
        notes.warn(
            f"Left out {plural(int((~defined).sum()), noun)} of {len(defined):,} for want of "
            f"{' or '.join(wanted)}."
        )
