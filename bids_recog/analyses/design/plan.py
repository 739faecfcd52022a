"""From a design file to orders of trials, with everything that is to be said about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bids_recog.analyses.design import assess
from bids_recog.analyses.design.existing import read_runs
from bids_recog.analyses.design.search import Options, find_orders
from bids_recog.analyses.design.session import Run, build_problem, count_scans, plan_runs
from bids_recog.errors import UsageError, listing
from bids_recog.methods.design.predictability import within_limits
from bids_recog.methods.design.problem import Problem
from bids_recog.methods.workers import Workers
from bids_recog.notes import Notes
from bids_recog.study.design import Classes, Design

_FEW_TRIALS = 10


@dataclass(frozen=True)
class Order:
    """One participant's sequence. `history` is empty if it was not searched for."""

    runs: list[Run]
    problem: Problem
    sequence: np.ndarray
    history: np.ndarray


def optimise(design: Design, n_orders: int, options: Options, workers: Workers) -> list[Order]:
    """Independent searches, so that an order does not depend on how many others are asked for."""
    numbers = range(1, n_orders + 1)
    timings = [plan_runs(design, options.seed, number) for number in numbers]
    problems = [build_problem(design, timings[0])] * n_orders
    if design.jitter:
        problems[1:] = [build_problem(design, runs) for runs in timings[1:]]
    searches = find_orders(problems, [f"order {n}" for n in numbers], options, workers)
    return [
        Order(runs, problem, search.sequence, search.history)
        for runs, problem, search in zip(timings, problems, searches, strict=True)
    ]


def read_order(design: Design, paths: Sequence[Path], seed: int, notes: Notes) -> Order:
    runs = read_runs(design, paths, seed, notes)
    problem = build_problem(design, runs)
    if not within_limits(problem, problem.dealt[None])[0]:
        notes.warn("This order is more predictable than the design's limits allow.")
    return Order(runs, problem, problem.dealt, np.zeros(0))


def summarise(
    design: Design,
    orders: list[Order],
    cases: dict[str, dict[str, Classes]],
    options: Options,
    workers: Workers,
    notes: Notes,
) -> dict[str, Any]:
    """The results in design.json. Baselines and `cases` use the first order's timing."""
    pairs = [(order.problem, order.sequence) for order in orders]
    job = partial(assess.describe_order, design, options.seed)
    described = list(workers.map(job, pairs, "Scoring"))
    for description in described:
        _check_power(design, description)
    problem = orders[0].problem
    random = assess.random_baseline(problem, options, workers)
    for order, description in zip(orders, described, strict=True):
        description["gain"] = assess.ratio(description["power"], random["median"])
        description["history"] = order.history
    power = float(np.mean([description["power"] for description in described]))
    summary = {
        "power": power,
        "gain": assess.ratio(power, random["median"]),
        "non_predictability": np.min([own["non_predictability"] for own in described], axis=0),
        "n_draws": assess.FRESH_DRAWS,
        "runs": [{"seconds": r.seconds, "n_scans": count_scans(design, r)} for r in orders[0].runs],
        "baselines": {
            "random": random,
            "blocks": assess.block_baseline(problem, options.seed, workers),
        },
        "agreement": _agreement([order.sequence for order in orders], notes),
        "orders": described,
    }
    _warn_of_weaknesses(design, described, notes)
    for key, own in cases.items():
        summary[key] = rows = assess.compare_cases(design, own, pairs[0], options, workers)
        if powerless := [row["name"] for row in rows if row["ratio"] is None]:
            notes.warn(
                f"{key.capitalize()}: for {listing(powerless)}, a condition of the contrasts is "
                "empty in most draws, so there is no power and no ratio."
            )
    return summary


def _contrasted(design: Design, description: dict[str, Any]) -> dict[str, float]:
    """The expected number of trials of each condition that a weighted contrast uses."""
    rows = [design.contrasts[name] for name, weight in design.contrast_weights.items() if weight]
    expected = description["expected_trials"]
    return {name: n for name, n in expected.items() if any(row.get(name) for row in rows)}


def _check_power(design: Design, description: dict[str, Any]) -> None:
    if description["power"] > 0:
        return
    name, n = min(_contrasted(design, description).items(), key=lambda item: item[1])
    if n < _FEW_TRIALS:
        raise UsageError(
            f"The design has no power: in {description['empty_draws']:.0%} of draws a condition "
            f"of the contrasts is empty. The rarest, '{name}', can expect {n:.2g} trials. Use "
            "more trials, make that answer more likely, or pool it with another condition."
        )
    raise UsageError(
        "The design has no power: its contrasts cannot be told from the run's mean and drifts. "
        "Add null_trials, jitter or rest, or lengthen high_pass."
    )


def _warn_of_weaknesses(design: Design, described: list[dict[str, Any]], notes: Notes) -> None:
    worst = max(described, key=lambda description: description["empty_draws"])
    if worst["empty_draws"] >= 0.005:
        notes.warn(
            f"In {worst['empty_draws']:.1%} of draws a condition of the contrasts has no trial. "
            "Those draws score 0: expect to lose about that share of participants."
        )
    if few := {name: n for name, n in _contrasted(design, worst).items() if n < _FEW_TRIALS}:
        expected = listing(f"{name} ({n:.1f})" for name, n in few.items())
        notes.warn(f"Fewer than {_FEW_TRIALS} trials are expected in: {expected}.")
    if unused := [name for name, n in worst["counts"].items() if n == 0]:
        notes.warn(
            f"No trial is of the class {listing(unused)}. To keep a class that the contrasts do "
            "not need, give [counts] or a limit of order 1."
        )
    indices = np.min([own["non_predictability"] for own in described], axis=0)
    if not any(design.non_predictability) and indices.min() < 0.5:
        notes.warn(
            "No limits of non-predictability were set, and participants could learn to guess the "
            "next stimulus. Cordes et al. used 0.975, 0.9 and 0.85."
        )


def _agreement(sequences: list[np.ndarray], notes: Notes) -> dict[str, float] | None:
    """The share of slots in which two orders have the same class, and what chance would give."""
    if len(sequences) < 2:
        return None
    shares = [np.mean(first == second) for first, second in combinations(sequences, 2)]
    if max(shares) == 1:
        notes.warn("Some participants have the same order: the design leaves too few good ones.")
    chance = np.sum((np.unique(sequences, return_counts=True)[1] / np.size(sequences)) ** 2)
    return {"mean": float(np.mean(shares)), "largest": float(max(shares)), "chance": float(chance)}
