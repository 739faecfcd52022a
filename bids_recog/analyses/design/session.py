"""A design file as arrays: when each trial falls, and what that means for a GLM."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bids_recog.errors import UsageError
from bids_recog.methods.design.problem import (
    Problem,
    deal_trials,
    fourier_basis,
    stack_grams,
    trial_gram,
)
from bids_recog.methods.regressors import (
    cordes_response,
    cosine_basis,
    gamma_response,
    spm_response,
)
from bids_recog.methods.workers import generator
from bids_recog.study.design import Classes, Design

MAX_SCANS_A_RUN = 10_000
_RESPONSES = {"spm": spm_response, "cordes": cordes_response, "gamma": gamma_response}
_FILTERS = {"cosine": cosine_basis, "fourier": fourier_basis}


@dataclass(frozen=True)
class Run:
    """A run's slots. `classes` has the right numbers of trials, in any order."""

    onsets: np.ndarray
    durations: np.ndarray
    classes: np.ndarray
    seconds: float


def plan_runs(design: Design, seed: int, participant: int = 1) -> list[Run]:
    """One participant's runs. Only the order of the jitter differs between participants."""
    n_classes = len(design.class_names)
    even = np.bincount(np.arange(design.n_trials) % n_classes).tolist()
    counts = [design.counts[name] for name in design.class_names] if design.counts else even
    rng, runs = generator(seed, "jitter", participant), []
    for classes in deal_trials(counts, design.null_trials, design.runs):
        gaps = rng.permutation(np.resize(design.jitter or [0.0], len(classes)))
        edges = (design.rest_before + np.cumsum([0, *(design.trial_length + gaps)])).round(6)
        durations = np.full(len(classes), float(design.duration))
        runs.append(Run(edges[:-1], durations, classes, float(edges[-1] + design.rest_after)))
    return runs


def count_scans(design: Design, run: Run) -> int:
    n_scans = math.ceil(run.seconds / design.repetition_time - 1e-9)
    if not 2 <= n_scans <= MAX_SCANS_A_RUN:
        raise UsageError(
            f"A run of {run.seconds:,.0f} s has {n_scans:,} scans at repetition_time = "
            f"{design.repetition_time:g}; the limits are 2 and {MAX_SCANS_A_RUN:,}. Check that "
            "all times are in seconds."
        )
    return n_scans


def build_problem(design: Design, runs: list[Run]) -> Problem:
    weights = np.sqrt(list(design.contrast_weights.values()))
    return Problem(
        *stack_grams([_gram(design, run) for run in runs]),
        probabilities=as_matrix(design, design.classes),
        contrasts=weights[:, None] * as_matrix(design, design.contrasts),
        dealt=np.concatenate([run.classes for run in runs]),
        exact_counts=bool(design.counts),
        limits=design.non_predictability,
    )


def with_probabilities(design: Design, problem: Problem, classes: Classes) -> Problem:
    """The same problem for other answers. A class that is left out keeps the design's."""
    return replace(problem, probabilities=as_matrix(design, design.classes | classes))


def as_matrix(design: Design, rows: dict[str, dict[str, float]]) -> np.ndarray:
    """A row for each of `rows`, and a column a condition."""
    names = design.conditions
    return np.array([[row.get(name, 0) for name in names] for row in rows.values()], float)


def _gram(design: Design, run: Run) -> np.ndarray:
    n_scans, step = count_scans(design, run), design.repetition_time
    drifts = _FILTERS[design.filter](n_scans, step, design.high_pass or math.inf)
    times, response = np.arange(n_scans) * step, _RESPONSES[design.response]()
    return trial_gram(run.onsets, run.durations, times, response, drifts, design.autocorrelation)
