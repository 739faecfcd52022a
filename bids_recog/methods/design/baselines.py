"""Designs that need no search: random orders and blocks."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bids_recog.methods.design.power import score
from bids_recog.methods.design.problem import NULL, Problem
from bids_recog.methods.workers import SERIAL, Workers, batches, generator

SEARCH_DRAWS = 100


@dataclass(frozen=True)
class RandomDesigns:
    """Every design's first score, and the design whose first score was highest."""

    scores: np.ndarray
    best: np.ndarray


def random_sequences(problem: Problem, n: int, rng: np.random.Generator) -> np.ndarray:
    """`n` random sequences, (n, n_slots), whatever the limits of non-predictability.

    Exact counts and null trials are shuffled within runs; free classes are equally likely.
    """
    sequences = np.tile(problem.dealt, (n, 1))
    if problem.exact_counts or NULL in problem.dealt:
        for run in problem.runs:
            sequences[:, run] = rng.permuted(sequences[:, run], axis=1)
    if problem.exact_counts:
        return sequences
    classes = rng.integers(problem.n_classes, size=sequences.shape)
    return np.where(sequences == NULL, sequences, classes)


def block_sequence(problem: Problem, size: int) -> np.ndarray:
    """The classes in turn, then rest, in each run; the commonest has blocks of `size` trials.

    Rarer classes have shorter blocks, so that every class lasts to the end of the run.
    """
    blocks = []
    for run in problem.runs:
        stimuli, counts = np.unique(problem.dealt[run], return_counts=True)
        cycles = [np.arange(count) * counts.max() // (count * size) for count in counts]
        trials = np.repeat(stimuli, counts)
        blocks.append(trials[np.lexsort((trials, trials == NULL, np.concatenate(cycles)))])
    return np.concatenate(blocks)


def score_random_designs(
    problem: Problem, n_designs: int, seed: int, workers: Workers = SERIAL, label: str = ""
) -> RandomDesigns:
    """Score `n_designs` random sequences on 100 draws each.

    The highest of these scores is partly luck: score `best` again before comparing with it.
    """
    job = partial(_score_batch, problem, seed)
    parts = list(workers.map(job, batches(n_designs, 100), label))
    winner = max(parts, key=lambda part: part.scores.max())
    return RandomDesigns(np.concatenate([part.scores for part in parts]), winner.best)


def _score_batch(problem: Problem, seed: int, batch: slice) -> RandomDesigns:
    rng = generator(seed, "random designs", batch.start)
    sequences = random_sequences(problem, batch.stop - batch.start, rng)
    scores = score(problem, sequences, SEARCH_DRAWS, rng)
    return RandomDesigns(scores, sequences[scores.argmax()].copy())
