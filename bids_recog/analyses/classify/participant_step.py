"""Cross-validate one participant's classifiers, and store their scores."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bids_recog.analyses.classify import samples as sampling
from bids_recog.analyses.classify import transfer
from bids_recog.analyses.classify.classes import ClassTrials, find_classes
from bids_recog.analyses.classify.folds import choose_folds, count_samples, usable_samples
from bids_recog.analyses.classify.regions import write_regions
from bids_recog.analyses.classify.response_times import check_response_times
from bids_recog.analyses.classify.samples import Samples
from bids_recog.analyses.context import Participant
from bids_recog.derivatives.results import Findings, Results
from bids_recog.methods.classifiers.decoding import Decoding, decode
from bids_recog.methods.classifiers.folds import Folds
from bids_recog.methods.classifiers.models import Classifier
from bids_recog.methods.classifiers.readout import Readout
from bids_recog.methods.shuffles import permute_blocks
from bids_recog.methods.workers import generator
from bids_recog.notes import plural
from bids_recog.study.classify import Classify


@dataclass(frozen=True)
class _Plan:
    trials: ClassTrials
    samples: Samples
    kept: list[np.ndarray] | None  # each run's scans; None when the samples are trials


def check(settings: Classify, participant: Participant, findings: Findings) -> None:
    plan = _plan(settings, participant, findings)
    _fold(settings, participant, plan, plan.samples, findings)
    if settings.transfer:
        transfer.plan_transfer(settings, participant, findings)


def participant(settings: Classify, participant: Participant, results: Results) -> None:
    plan = _plan(settings, participant, results)
    samples, data = _read(settings, participant, plan, results)
    folds = _fold(settings, participant, plan, samples, results)
    shrinkage = None if isinstance(settings.shrinkage, str) else settings.shrinkage
    classifier = Classifier(settings.classifier, settings.penalty, shrinkage, settings.intercept)
    decode_in = partial(
        decode,
        data,
        samples.labels,
        folds,
        classifier=classifier,
        mean_only=settings.features == "mean",
        covariates=samples.covariates if settings.regress_out else None,
        permuted_labels=_permute(settings, participant, samples, folds, results),
        workers=participant.workers,
    )
    spheres = regions = in_regions = None
    if settings.radius is not None:
        sets = participant.grid.spheres(settings.radius)
        in_spheres = decode_in(sets)
        _write_maps(in_spheres, participant, results)
        results.summary["sphere_size"] = sets.members.shape[1]
        spheres = Readout(sets, classifier, in_spheres.coefficients)
    if settings.regions:
        sets = participant.regions(settings.regions)
        in_regions = decode_in(sets)
        regions = Readout(sets, classifier, in_regions.coefficients)
    crossed = None
    if settings.transfer:
        by_scans = plan.kept is not None
        crossed = transfer.read_out(settings, participant, by_scans, spheres, regions, results)
    if regions and in_regions:
        training = (data, samples.labels, folds)
        write_regions(settings, participant.grid, regions, in_regions, training, crossed, results)


def _plan(settings: Classify, participant: Participant, findings: Findings) -> _Plan:
    task, runs, kept = settings.task, participant.runs(settings.task), None
    trials = find_classes(participant.trials(task), task, settings.classes, findings)
    by_scans = trials.is_blocked or settings.exclude is not None
    if settings.samples == "scans" or (settings.samples == "auto" and by_scans):
        kept = sampling.kept_scans(participant, task, settings.detrend, settings.exclude, findings)
        samples = sampling.plan_scans(trials, runs, kept, settings.regress_out, findings)
    else:
        samples = sampling.plan_trials(trials, settings.regress_out, findings)
    by_run = pd.crosstab(trials.labels, trials.runs).reindex(columns=range(len(runs)), fill_value=0)
    findings.counts["trials"] = dict(zip(trials.names, by_run.to_numpy().tolist(), strict=True))
    findings.summary["response_times"] = check_response_times(
        trials, settings.regress_out, findings
    )
    return _Plan(trials, usable_samples(samples, trials.names, runs, findings), kept)


def _fold(
    settings: Classify, participant: Participant, plan: _Plan, samples: Samples, findings: Findings
) -> Folds:
    names, noun = plan.trials.names, "trial" if plan.kept is None else "scan"
    folds = choose_folds(samples, names, noun, findings)
    counts = count_samples(samples, len(names), len(participant.runs(settings.task)))
    findings.counts["samples"] = dict(zip(names, counts.tolist(), strict=True))
    findings.summary |= {
        "samples": f"{noun}s",
        "n_folds": len(folds),
        "single_run": len(np.unique(samples.runs)) == 1,
    }
    return folds


def _read(
    settings: Classify, participant: Participant, plan: _Plan, results: Results
) -> tuple[Samples, np.ndarray]:
    bold = sampling.prepared_bold(settings, participant, settings.task)
    if plan.kept is None:
        return sampling.trial_values(plan.samples, plan.trials, participant, bold, results)
    return plan.samples, sampling.scan_values(plan.samples, bold, plan.kept, settings.detrend)


def _permute(
    settings: Classify, participant: Participant, samples: Samples, folds: Folds, results: Results
) -> np.ndarray | None:
    if not settings.permutations:
        return None
    rng = generator(participant.seed, participant.label, participant.name, "permutations")
    labels = permute_blocks(
        samples.labels, samples.blocks, folds.tested_in, settings.permutations, rng
    )
    # In a single run, the gaps can swallow a fold's last training samples of a rare class.
    classes = np.arange(len(settings.classes))
    labels = labels[[(folds.train @ (row[:, None] == classes)).all() for row in labels]]
    if len(labels) < settings.permutations:
        results.warn(
            f"Exchanging blocks within folds gives only {plural(len(labels), 'other labelling')}, "
            f"not the {settings.permutations:,} permutations asked for."
        )
    results.summary["n_permutations"] = len(labels)
    return labels


def _write_maps(decoding: Decoding, participant: Participant, results: Results) -> None:
    grid = participant.grid
    text = "Cross-validated balanced accuracy of the sphere around each voxel, from 0 to 1."
    results.map(decoding.accuracy, grid, sidecar={"Description": text}, stat="accuracy")
    if np.isfinite(decoding.auc).all():
        text = "Cross-validated area under the ROC curve, each class against the rest."
        results.map(decoding.auc, grid, sidecar={"Description": text}, stat="auc")
    else:
        results.note("There is no AUC map, since no fold tests two classes.")
    if len(decoding.permuted_accuracy):
        text = "Balanced accuracy with permuted labels, a volume a permutation."
        results.map(decoding.permuted_accuracy, grid, "permutations", {"Description": text})
