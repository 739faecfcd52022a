"""Curve induction: from a classifier's evidence on each trial to later memory.

It pools everyone's items, so there is a group step alone.
"""

from bids_recog.analyses.context import Group
from bids_recog.analyses.curve.evidence import build_table
from bids_recog.analyses.curve.induction import Job, induce
from bids_recog.derivatives.results import Results
from bids_recog.study.curve import Curve


def group(settings: Curve, group: Group, results: Results) -> None:
    results.record.task = settings.trial_task(group.study)
    table = build_table(settings, group, results)
    if settings.distribution is None:
        binary = table["dependent"].dropna().isin([0, 1]).all()
        settings = settings.model_copy(update={"distribution": "bernoulli" if binary else "normal"})
        results.note(f"From the outcome's values, its distribution is {settings.distribution}.")
    about = "The table that the curve was fitted to, before preprocessing, for `bids-recog curve`."
    results.table(table, "table", {"Description": about})
    job = Job(group.workers, group.seed, group.work_dir, group.memory)
    induce(table, "the table of trials", settings, job, results)
