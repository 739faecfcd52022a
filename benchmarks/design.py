"""Design optimisation on the task of Cordes et al."""

import io
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from benchmarks.measure import Row, seconds
from bids_recog.analyses.design.cordes import cordes_task
from bids_recog.analyses.design.files import as_toml
from bids_recog.analyses.design.session import build_problem, plan_runs
from bids_recog.cli.main import run_command
from bids_recog.methods.design.baselines import SEARCH_DRAWS
from bids_recog.methods.design.genetic import POPULATION, evolve
from bids_recog.methods.glm import orthonormal_basis, whiten
from bids_recog.methods.regressors import cordes_response, cosine_basis, trial_regressors
from bids_recog.study.design import Design

_PEER_DRAWS = 2000


def _design(scale: int) -> Design:
    return Design.model_validate(cordes_task() | {"trials": 402 * scale, "runs": 2 * scale})


def whole_command(scale: int) -> list[Row]:
    design = _design(scale)
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        path = Path(folder) / "task.toml"
        path.write_text(as_toml(design), encoding="utf-8")

        def run(*flags: str) -> None:
            if run_command(["design", str(path), "--out", folder, "--nprocs", "1", "-q", *flags]):
                raise RuntimeError("the design command failed")

        run("--sweeps", "10", "--random-designs", "10")
        time = seconds(run)
    size = f"{design.n_trials:,} trials"
    return [Row("design: annealing, baselines and report", size, time, remark="one core")]


def genetic_generation(scale: int) -> list[Row]:
    design, rng = _design(scale), np.random.default_rng(0)
    problem = build_problem(design, plan_runs(design, 0))
    n_generations = 10 if scale == 1 else 1
    evolve(build_problem(_design(1), plan_runs(_design(1), 0)), rng, 1)
    time = seconds(lambda: evolve(problem, rng, n_generations)) / n_generations
    job = "design: a generation of the genetic algorithm"
    size = f"{POPULATION} designs × {SEARCH_DRAWS} draws, {design.n_trials:,} trials"
    if scale > 1:
        return [Row(job, size, time)]
    peer = seconds(_literal_draws(problem.contrasts)) * POPULATION * SEARCH_DRAWS / _PEER_DRAWS
    remark = f"peer scaled from {_PEER_DRAWS:,} draws; the paper's MATLAB took 20 min on a Core 2"
    return [Row(job, size, time, "NumPy, building X for each draw", peer, remark)]


def _literal_draws(contrasts: np.ndarray) -> Callable[[], None]:
    """Build, whiten and filter X for every draw, from regressors that are made once."""
    trials = trial_regressors(np.arange(201) * 3.0, 3.0, np.arange(402) * 1.5, cordes_response())
    drifts = np.column_stack([np.ones(402), cosine_basis(402, 1.5, 120)])
    basis, rng = orthonormal_basis(whiten(drifts, 0.2)), np.random.default_rng(0)

    def run() -> None:
        for _ in range(_PEER_DRAWS):
            runs = [
                whiten(trials @ np.eye(6, 5)[own], 0.2) for own in rng.integers(6, size=(2, 201))
            ]
            matrix = np.vstack([own - basis @ (basis.T @ own) for own in runs])
            np.trace(contrasts @ np.linalg.solve(matrix.T @ matrix, contrasts.T))

    return run


BENCHMARKS: dict[str, Callable[[int], list[Row]]] = {
    "design command": whole_command,
    "design genetic": genetic_generation,
}
