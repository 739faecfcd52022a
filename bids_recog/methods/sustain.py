"""SUSTAIN (Love, Medin and Gureckis 2004), a clustering model of category learning."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bids_recog.methods.jit import kernel
from bids_recog.methods.workers import DEFAULT_SEED, generator

_TIE = 1e-12


class Parameters(NamedTuple):
    """The defaults were fitted to the six tasks of Shepard, Hovland and Jenkins."""

    r: float = 9.01245  # attentional focus
    beta: float = 1.252233  # cluster competition
    d: float = 16.924073  # decision consistency
    eta: float = 0.092327  # learning rate


LOWEST = Parameters(0.01, 0.01, 0.01, 0.001)
HIGHEST = Parameters(50.0, 20.0, 100.0, 1.0)


@dataclass(frozen=True)
class Trace:
    """The model on each trial, before that trial's feedback."""

    log_probabilities: np.ndarray  # (n_trials, n_categories)
    recognition: np.ndarray  # (n_trials,) the sum of all clusters' outputs
    n_clusters: np.ndarray  # (n_trials,) after the feedback
    tunings: np.ndarray  # (n_dimensions,) after the last trial

    def log_likelihood(self, choices: np.ndarray) -> float:
        """Of (n_trials,) categories chosen; -1 marks a trial without a choice."""
        made = np.flatnonzero(choices >= 0)
        return float(self.log_probabilities[made, choices[made]].sum())


def run_sustain(features: np.ndarray, categories: np.ndarray, parameters: Parameters) -> Trace:
    """Learn (n_trials,) `categories` from (n_trials, n_dimensions) `features`, coded from 0."""
    outputs, recognition, n_clusters, tunings = _learn(
        np.ascontiguousarray(features, np.int64),
        np.ascontiguousarray(categories, np.int64),
        int(features.max()) + 1,
        int(categories.max()) + 1,
        float(parameters.r),
        float(parameters.beta),
        float(parameters.eta),
    )
    evidence = parameters.d * (outputs - outputs.max(axis=1, keepdims=True))
    evidence -= np.log(np.exp(evidence).sum(axis=1, keepdims=True))
    return Trace(evidence, recognition, n_clusters, tunings)


def fit_sustain(
    features: np.ndarray,
    categories: np.ndarray,
    choices: np.ndarray,
    start: Parameters,
    seed: int = DEFAULT_SEED,
) -> Parameters:
    """The parameters, between `LOWEST` and `HIGHEST`, under which the choices are likeliest.

    The likelihood jumps wherever a cluster is gained or lost, so the search uses no gradient.
    `start` is in its first generation.
    """
    from scipy.optimize import differential_evolution

    def cost(logs: np.ndarray) -> float:
        return -run_sustain(features, categories, Parameters(*np.exp(logs))).log_likelihood(choices)

    low, high = np.log(LOWEST), np.log(HIGHEST)
    rng = generator(seed, "sustain")
    population = rng.uniform(low, high, (40, len(start)))
    population[0] = np.log(np.clip(start, LOWEST, HIGHEST))
    bounds = list(zip(low, high, strict=True))
    found = differential_evolution(
        cost, bounds, maxiter=80, tol=0, atol=0.01, seed=rng, polish=False, init=population
    )
    return Parameters(*np.exp(found.x).tolist())


@kernel()
def _learn(
    features: np.ndarray,
    categories: np.ndarray,
    n_values: int,
    n_categories: int,
    r: float,
    beta: float,
    eta: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    n_trials, n_dimensions = features.shape
    positions = np.zeros((n_trials, n_dimensions, n_values))
    weights = np.zeros((n_trials, n_categories))
    stored = np.zeros(n_trials, np.int64)
    tunings = np.ones(n_dimensions)
    outputs, recognition = np.zeros((n_trials, n_categories)), np.zeros(n_trials)
    counts, strengths = np.zeros(n_trials, np.int64), np.zeros(n_trials)
    n_clusters = 0
    for trial in range(n_trials):
        item, category = features[trial], categories[trial]
        winner = _compete(positions[:n_clusters], tunings, item, r, beta, strengths)
        if n_clusters:
            for cluster in range(n_clusters):
                recognition[trial] += strengths[cluster]
            for k in range(n_categories):
                outputs[trial, k] = weights[winner, k] * strengths[winner]
        if n_clusters == 0 or stored[winner] != category:
            winner = n_clusters
            n_clusters += 1
            stored[winner] = category
            for i in range(n_dimensions):
                positions[winner, i, item[i]] = 1.0
            _compete(positions[:n_clusters], tunings, item, r, beta, strengths)
        for k in range(n_categories):
            output = weights[winner, k] * strengths[winner]
            teacher = max(output, 1.0) if k == category else min(output, 0.0)
            weights[winner, k] += eta * (teacher - output) * strengths[winner]
        for i in range(n_dimensions):
            scaled = tunings[i] * (1 - positions[winner, i, item[i]])
            tunings[i] += eta * np.exp(-scaled) * (1 - scaled)
            for value in range(n_values):
                positions[winner, i, value] *= 1 - eta
            positions[winner, i, item[i]] += eta
        counts[trial] = n_clusters
    return outputs, recognition, counts, tunings


@kernel()
def _compete(
    positions: np.ndarray,
    tunings: np.ndarray,
    item: np.ndarray,
    r: float,
    beta: float,
    strengths: np.ndarray,
) -> int:
    """Write each cluster's output after competition into `strengths`; return the winner."""
    sharpest, total = 0.0, 0.0
    for tuning in tunings:
        sharpest = max(sharpest, tuning)
    for cluster in range(len(positions)):
        strengths[cluster] = 0.0
    for i in range(len(tunings)):
        attention = (tunings[i] / sharpest) ** r
        total += attention
        for cluster in range(len(positions)):
            # Positions sum to 1, so half the city-block distance to a one-hot item is this.
            distance = 1 - positions[cluster, i, item[i]]
            strengths[cluster] += attention * np.exp(-tunings[i] * distance)
    winner = 0
    for cluster in range(len(positions)):
        if strengths[cluster] > strengths[winner] * (1 + _TIE):
            winner = cluster
    top, rivalry = max(strengths[winner], 1e-300), 0.0
    for cluster in range(len(positions)):
        share = (strengths[cluster] / top) ** beta
        rivalry += share
        strengths[cluster] *= share / total
    for cluster in range(len(positions)):
        strengths[cluster] /= max(rivalry, 1.0)
    return winner
