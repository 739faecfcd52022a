"""Describe an order and its rivals, on draws of the answers that no search has seen."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bids_recog.analyses.design.search import Options, find_orders
from bids_recog.analyses.design.session import as_matrix, with_probabilities
from bids_recog.methods.design.baselines import block_sequence, score_random_designs
from bids_recog.methods.design.power import draw_powers, score
from bids_recog.methods.design.predictability import non_predictability, streak_lengths
from bids_recog.methods.design.problem import NULL, Problem
from bids_recog.methods.workers import Workers, generator
from bids_recog.study.design import Classes, Design

FRESH_DRAWS = 20_000
_MINOR_DRAWS = 2_000
_BLOCK_SIZES = range(1, 31)
_LEVELS = 5


def fresh_power(problem: Problem, sequence: np.ndarray, seed: int) -> float:
    return float(score(problem, sequence[None], FRESH_DRAWS, generator(seed, "fresh"))[0])


def describe_order(design: Design, seed: int, order: tuple[Problem, np.ndarray]) -> dict[str, Any]:
    problem, sequence = order
    powers = draw_powers(problem, sequence[None], FRESH_DRAWS, generator(seed, "fresh"))[0]
    counts = np.bincount(sequence[sequence != NULL], minlength=problem.n_classes)
    streaks = streak_lengths(sequence, problem.n_classes)
    alone = [replace(problem, contrasts=row[None]) for row in as_matrix(design, design.contrasts)]
    names = [*design.classes, None]
    return {
        "power": float(np.median(powers)),
        "power_interval": np.quantile(powers, [0.05, 0.95]),
        "empty_draws": float(np.mean(powers == 0)),
        "contrast_power": {
            name: score(own, sequence[None], _MINOR_DRAWS, generator(seed, "fresh"))[0]
            for name, own in zip(design.contrasts, alone, strict=True)
        },
        "non_predictability": non_predictability(sequence[None], problem.n_classes)[0],
        "counts": dict(zip(design.classes, counts.tolist(), strict=True)),
        "expected_trials": dict(
            zip(design.conditions, counts @ problem.probabilities, strict=True)
        ),
        "run_lengths": dict(
            zip(design.classes, (np.bincount(s)[1:] for s in streaks), strict=True)
        ),
        "sequence": [[names[stimulus] for stimulus in sequence[run]] for run in problem.runs],
    }


def random_baseline(problem: Problem, options: Options, workers: Workers) -> dict[str, Any]:
    n, seed = options.random_designs, options.seed
    designs = score_random_designs(problem, n, seed, workers, "Random designs")
    return {
        "n_designs": n,
        "median": float(np.median(designs.scores)),
        "best_first_score": float(designs.scores.max()),
        "best_fresh": fresh_power(problem, designs.best, seed),
        "best_non_predictability": non_predictability(designs.best[None], problem.n_classes)[0],
    }


def block_baseline(problem: Problem, seed: int, workers: Workers) -> list[dict[str, Any]]:
    return list(workers.map(partial(_score_blocks, problem, seed), _BLOCK_SIZES, "Block designs"))


def _score_blocks(problem: Problem, seed: int, size: int) -> dict[str, Any]:
    sequences = block_sequence(problem, size)[None]
    return {
        "size": size,
        "power": score(problem, sequences, _MINOR_DRAWS, generator(seed, "blocks", size))[0],
        "non_predictability": non_predictability(sequences, problem.n_classes)[0],
    }


def compare_cases(
    design: Design,
    cases: dict[str, Classes],
    order: tuple[Problem, np.ndarray],
    options: Options,
    workers: Workers,
) -> list[dict[str, Any]]:
    """Under each case's probabilities: ξ of the order, of one made for the case, and of chance."""
    problem, sequence = order
    problems = [with_probabilities(design, problem, classes) for classes in cases.values()]
    searches = find_orders(problems, [f"case {name}" for name in cases], options, workers)
    rows = []
    for (name, classes), own, search in zip(cases.items(), problems, searches, strict=True):
        power, optimal = (fresh_power(own, s, options.seed) for s in (sequence, search.sequence))
        rows.append(
            {
                "name": name,
                "probabilities": design.classes | classes,
                "power": power,
                "optimal_power": optimal,
                "ratio": ratio(power, optimal),
                "random": random_baseline(own, options, workers),
            }
        )
    return rows


def levels_towards_chance(design: Design) -> dict[str, Classes]:
    """Equal steps from the design's probabilities to equal ones within each class."""

    def blend(row: dict[str, float], share: float) -> dict[str, float]:
        total, n = sum(row.values()), len(row)
        return {name: round(p + share * (total / n - p), 6) for name, p in row.items()}

    return {
        f"level-{number}": {name: blend(row, share) for name, row in design.classes.items()}
        for number, share in enumerate(np.linspace(0, 1, _LEVELS).tolist(), 1)
    }


def ratio(power: float, reference: float) -> float | None:
    return power / reference if reference > 0 else None
