"""Which pairs of patterns are compared.

Estimates from one run are correlated whatever the brain does, the more so the nearer they are.
"""

from dataclasses import dataclass

import numpy as np

from bids_recog.analyses.patterns import Patterns
from bids_recog.analyses.similarity.units import Units
from bids_recog.errors import DataError
from bids_recog.methods.regressors import legendre_basis
from bids_recog.methods.similarity.correlations import (
    Similarities,
    pattern_correlations,
    pooled_correlations,
)
from bids_recog.methods.similarity.crossnobis import Crossnobis
from bids_recog.notes import Notes, plural
from bids_recog.study.similarity import Similarity
from bids_recog.trials.timing import RUN

NEIGHBOUR_SECONDS = 30.0
_POSITION_ORDER = 2


@dataclass(frozen=True)
class Repetitions:
    """Pairs of trials that show the same item."""

    first: np.ndarray
    second: np.ndarray
    touches: np.ndarray  # (n_units, n_pairs)
    covariates: np.ndarray  # (n_units, 0 or 2): the share of pairs within a run, and their log lag


def lacks_other_runs(settings: Similarity, units: Units) -> bool:
    return settings.pairs == "across-runs" and units.trials[RUN].nunique() == 1


def review_pairs(settings: Similarity, units: Units, notes: Notes) -> None:
    """Say what the choice of pairs risks."""
    if lacks_other_runs(settings, units):
        if settings.distance == "crossnobis":
            raise DataError(
                "crossnobis needs each item in two runs, but there is one. Use distance = "
                '"correlation".'
            )
        notes.warn(
            "There is a single run, so no pair is across runs. Pairs less than "
            f"{NEIGHBOUR_SECONDS:g} s apart were left out and position in the run was controlled, "
            "but slow noise can still mimic an effect."
        )
    elif settings.pairs != "across-runs":
        by_design = (settings.patterns, settings.pairs) == ("items-by-run", "within-run")
        (notes.note if by_design else notes.warn)(
            f'pairs = "{settings.pairs}" compares patterns from the same run, which noise makes '
            "alike. The result holds only if the order is random for each participant and what "
            "is correlated is not bunched in time."
        )


def build_similarities(settings: Similarity, units: Units, patterns: Patterns) -> Similarities:
    """The matrix between units, with the pairs that `pairs` allows."""
    unit, runs = units.codes[patterns.first_trials], patterns.runs
    if patterns.residuals is not None:
        return Crossnobis(patterns.values, unit, runs, patterns.residuals, patterns.dof)
    if settings.pairs == "all" or lacks_other_runs(settings, units):
        allowed = None if settings.pairs == "all" else _lags(units) >= NEIGHBOUR_SECONDS
        return pattern_correlations(patterns.values[np.argsort(unit)], allowed)
    return pooled_correlations(patterns.values, unit, runs, settings.pairs == "across-runs")


def position_covariates(units: Units) -> np.ndarray:
    """(n_units, k) trends over a single run."""
    return units.mean(legendre_basis(units.trials["onset"], _POSITION_ORDER)[:, 1:])


def lag_covariates(units: Units, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(n_pairs, k) trends over the time between two units of a single run."""
    return legendre_basis(_lags(units)[first, second], _POSITION_ORDER)[:, 1:]


def find_repetitions(settings: Similarity, units: Units, notes: Notes) -> Repetitions:
    """An item with no repetition of the kind that `pairs` asks for uses those that it has."""
    trials = units.trials
    item, run = trials["item"].factorize()[0], trials[RUN].to_numpy()
    first, second = np.nonzero(np.triu(item[:, None] == item, 1))
    if not len(first):
        raise DataError(
            f"Self-similarity needs items that are shown more than once, but each of the "
            f"{plural(len(trials), 'trial')} has its own. Check item and where, or use another "
            "measure or control."
        )
    within = run[first] == run[second]
    if settings.pairs != "all":
        preferred = within == (settings.pairs == "within-run")
        kept = preferred | ~np.isin(item[first], item[first[preferred]])
        first, second, within = first[kept], second[kept], within[kept]
    unit = np.arange(len(units))[:, None]
    touches = (unit == units.codes[first]) | (unit == units.codes[second])
    if not within.any():
        return Repetitions(first, second, touches, np.zeros((len(units), 0)))
    remedy = "Their lag was controlled." if settings.against else "Its mean is biased."
    notes.warn(
        f"Self-similarity uses repetitions that share a run ({within.sum():,} of "
        f"{plural(len(first), 'pair')}), which noise makes alike. {remedy}"
    )
    onsets = trials["onset"].to_numpy(float)
    traits = np.column_stack([within, within * np.log1p(np.abs(onsets[first] - onsets[second]))])
    counts = np.maximum(touches.sum(axis=1, keepdims=True), 1)
    return Repetitions(first, second, touches, touches @ traits / counts)


def _lags(units: Units) -> np.ndarray:
    """(n_units, n_units) seconds between two units' trials, as a geometric mean."""
    onsets = units.trials["onset"].to_numpy(float)
    logs = np.log1p(np.abs(onsets[:, None] - onsets))
    means = units.mean(units.mean(logs).T)
    return np.expm1((means + means.T) / 2).round(6)
