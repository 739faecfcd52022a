"""Gather the events that a study file is drafted from."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_recog.dataset.files import sidecar
from bids_recog.dataset.index import index_dataset, select_participants
from bids_recog.dataset.recordings import find_recordings
from bids_recog.errors import MissingInputError, RecogError, combined
from bids_recog.notes import Notes, plural
from bids_recog.study.draft.sample import PARTICIPANT, RUN, TaskSample
from bids_recog.study.draft.text import Draft, write_draft
from bids_recog.trials.events import RECORDING, read_events

# Every job of an array drafts the same study, so this bounds what each must read.
SAMPLE_SIZE = 12


def draft_for(bids_dir: Path) -> Draft:
    """The draft, from participants spread evenly over the dataset, whoever a job selects."""
    bids_dir = bids_dir.absolute()
    everyone = select_participants(bids_dir, ())
    positions = np.linspace(0, len(everyone) - 1, min(SAMPLE_SIZE, len(everyone))).round()
    labels = [everyone[int(position)] for position in positions]
    events, scanned, errors = defaultdict(list), set(), []
    sidecars: dict[str, dict[str, Any]] = {}
    for label, folder in index_dataset(bids_dir, labels).items():
        recordings = [one for one in find_recordings(folder) if one.events]
        for task in dict.fromkeys(one.task for one in recordings):
            own = [one for one in recordings if one.task == task]
            try:
                table = read_events(own, (), Notes())
                for suffix in ("beh", "events") if task not in sidecars else ():
                    about = sidecar(folder.files, {"sub": label, **own[0].entities}, suffix)
                    sidecars[task] = sidecars.get(task, {}) | about
            except RecogError as error:
                errors.append(error)
                continue
            if len(table):
                events[task].append(
                    table.rename(columns={RECORDING: RUN}).assign(**{PARTICIPANT: label})
                )
                scanned |= {task} if any(one.scanned for one in own) else set()
    if not events:
        raise combined(
            errors
            or [
                MissingInputError(
                    f"{bids_dir} has no events to draft a study from: no *_events.tsv in func/, "
                    "and no *_beh.tsv in beh/, with any rows."
                )
            ]
        )
    tasks = [
        TaskSample(
            task, pd.concat(events[task], ignore_index=True), sidecars[task], task in scanned
        )
        for task in sorted(events)
    ]
    remarks = [
        f"It rests on the events of {len(labels)} of {plural(len(everyone), 'participant')}."
    ]
    return write_draft(tasks, remarks + [f"Not read: {error}" for error in errors])
