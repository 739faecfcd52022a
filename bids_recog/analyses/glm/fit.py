"""Fit a `[glm]` table to one participant, and write its contrasts."""

from collections import defaultdict

import numpy as np
import pandas as pd

from bids_recog.analyses.context import Participant
from bids_recog.analyses.design_matrix import percent_signal
from bids_recog.analyses.glm.designs import RunDesign, run_designs, write_design
from bids_recog.analyses.glm.models import trial_model
from bids_recog.derivatives.results import Findings, Results
from bids_recog.errors import DataError, NoTrialsError, listing
from bids_recog.methods import glm
from bids_recog.methods.trial_models import TrialModel
from bids_recog.study.glm import Glm

# By contrast, then by the position of each run that can estimate it: its rows.
Plan = dict[str, dict[int, np.ndarray]]
_DESCRIPTIONS = {
    "effect": "The contrast's estimate, averaged over runs; an F contrast has one for each row.",
    "variance": "The variance of the contrast's estimate.",
    "t": "The contrast's t statistic, with fixed effects over runs.",
    "F": "The contrast's F statistic, with fixed effects over runs.",
    "z": "The normal deviate that has the same upper tail area as the t or F statistic.",
}


def check(settings: Glm, participant: Participant, results: Findings) -> None:
    _prepare(settings, participant, results)


def fit_participant(settings: Glm, participant: Participant, results: Results) -> None:
    model, designs, plan = _prepare(settings, participant, results)
    for design in designs:
        write_design(design, list(model.columns), design.regressors[participant.name], results)
    if not plan:
        return
    bold = participant.bold(settings.task, settings.smoothing)
    regions = participant.regions(settings.regions) if settings.regions else None
    estimates, rhos = defaultdict(list), []
    for index, (design, data) in enumerate(zip(designs, bold.data, strict=True)):
        if not any(index in runs for runs in plan.values()):
            continue
        signal = percent_signal(data, design.run, results)
        if regions:
            signal = np.hstack([signal, regions.means(signal)])
        matrix = design.matrix(participant.name)
        fit = glm.fit_glm(
            signal,
            matrix,
            design.scans,
            corrected=settings.noise == "ar1-corrected",
            workers=participant.workers,
        )
        rhos.append(fit.rho.mean())
        for contrast in (contrast for contrast, runs in plan.items() if index in runs):
            estimates[contrast].append(glm.estimate_contrast(fit, plan[contrast][index]))
    results.summary["ar1"] = np.mean(rhos)
    results.reserve("contrast", list(settings.contrasts))
    n_voxels, tables = bold.grid.n_voxels, []
    for contrast in plan:
        estimate = glm.fixed_effects(estimates.pop(contrast))
        statistics, about = _statistics(estimate), results.summary["contrasts"][contrast]
        about["dof"] = estimate.dof
        for stat, values in statistics.items():
            sidecar = {
                "Description": _DESCRIPTIONS[stat],
                "DegreesOfFreedom": estimate.dof,
                "Runs": about["runs"],
            }
            for row, own in enumerate(np.atleast_2d(values), 1):
                entities = {
                    "contrast": contrast,
                    "stat": stat,
                    "row": str(row) if values.ndim > 1 else None,
                }
                results.map(own[:n_voxels], bold.grid, "statmap", sidecar, **entities)
        if regions:
            table = {
                "region": list(settings.regions),
                "n_voxels": regions.sizes,
                "contrast": contrast,
            }
            single = {stat: own[n_voxels:] for stat, own in statistics.items() if own.ndim == 1}
            tables.append(pd.DataFrame(table | single))
    if tables:
        sidecar = {"Description": "Each contrast, fitted to the mean signal of each region."}
        results.table(pd.concat(tables), "regions", sidecar)


def plan_contrasts(name: str, model: TrialModel, designs: list[RunDesign]) -> Plan:
    plan = {}
    for contrast in model.contrasts:
        rows = model.contrast_matrix(contrast)
        wide = {index: design.contrast(name, rows) for index, design in enumerate(designs)}
        plan[contrast] = {index: own for index, own in wide.items() if own is not None}
    return plan


def _prepare(
    settings: Glm, participant: Participant, results: Findings
) -> tuple[TrialModel, list[RunDesign], Plan]:
    name = participant.name
    model = trial_model(name, settings, participant, results)
    designs = run_designs({name: model}, settings.task, participant, results)
    plan = plan_contrasts(name, model, designs)
    placed = model.weights[~np.isnan(model.weights).any(axis=1)]
    sizes = dict(zip(model.columns, (placed != 0).sum(axis=0).tolist(), strict=True))
    sizes = {key: size for key, size in sizes.items() if key not in settings.modulators}
    results.counts["n_trials_by_condition"] = sizes
    results.summary |= {"regressors": len(model.columns), "contrasts": {}}
    if not plan:
        results.note(f"glm.{name} has no contrasts, so only its design matrices were saved.")
    failures = []
    for contrast, runs in plan.items():
        used = dict.fromkeys(key for row in model.contrasts[contrast] for key in row)
        if not runs:
            empty = [f"'{key}'" for key in used if sizes.get(key) == 0]
            cause = (
                f"there are no trials of {listing(empty)}"
                if empty
                else f"no run tells {listing(used)} from the other regressors and the baseline"
            )
            failures.append(f"glm.{name}: contrast '{contrast}' cannot be estimated: {cause}.")
            continue
        if lacking := [
            design.run.name for index, design in enumerate(designs) if index not in runs
        ]:
            results.warn(
                f"glm.{name}: contrast '{contrast}' rests on {len(runs)} of {len(designs)} runs. "
                f"It cannot be estimated in {listing(lacking)}, for lack of its conditions."
            )
        if few := [f"'{key}' ({sizes[key]})" for key in used if sizes.get(key, 5) < 5]:
            results.warn(
                f"glm.{name}: contrast '{contrast}' rests on few trials of {listing(few)}."
            )
        results.summary["contrasts"][contrast] = {
            "rows": len(next(iter(runs.values()))),
            "runs": [designs[index].run.name for index in runs],
        }
    for design in (design for design in designs if plan):
        if glm.orthonormal_basis(matrix := design.matrix(name)).shape[1] >= len(matrix):
            raise DataError(
                f"glm.{name}: {design.run.name} has {len(matrix)} scans for {matrix.shape[1]} "
                "regressors, so no noise is left to test against. Use fewer conditions or "
                "confounds."
            )
    # For a comparison, a model that some participants cannot fill is an expected case.
    compared = any(
        name in other.needs() and other.kind == "compare"
        for other in participant.study.analyses.values()
    )
    if failures and len(failures) == len(plan) and not compared:
        hints = [text for text in results.warnings if text.startswith(f"glm.{name}")]
        raise NoTrialsError("\n".join([*failures, *hints]))
    for text in failures:
        results.warn(text)
    return model, designs, {contrast: runs for contrast, runs in plan.items() if runs}


def _statistics(estimate: glm.Estimate) -> dict[str, np.ndarray]:
    if len(estimate.effect) > 1:
        f, z = glm.f_statistic(estimate)
        return {"effect": estimate.effect, "F": f, "z": z}
    t, z = glm.t_statistic(estimate)
    return {"effect": estimate.effect[0], "variance": estimate.covariance[:, 0, 0], "t": t, "z": z}
