"""Run a level, or build a trial table, from Python."""

import os
from argparse import ArgumentTypeError
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from bids_recog.cli.options import memory_size
from bids_recog.errors import UsageError, combined, suggestion
from bids_recog.pipeline.levels import run_level
from bids_recog.pipeline.options import Options
from bids_recog.pipeline.tables import gather_trials

PathLike = str | os.PathLike[str]

_LISTS = ("participant_label", "session_label", "task_id", "analysis", "derivatives")
_PATHS = ("study", "bids_filter_file", "work_dir", "bids_database_dir", "cluster")


def run(bids_dir: PathLike, output_dir: PathLike, level: str, **options: Any) -> list[Path]:
    """Run the "participant" or the "group" level, and return the paths of its reports.

    `options` are the app's flags by their main names, with underscores: `use_raw=True`,
    `participant_label=["01"]`, `mem="8G"`. Failures are raised together, as a `RecogError`,
    once the other participants have finished.
    """
    known = [field.name for field in fields(Options)][2:]
    values = {name: value for name, value in options.items() if value is not None}
    for name, value in values.items():
        if name not in known:
            raise UsageError(f"Unknown option '{name}'. {suggestion(name, known)}")
        if name in _LISTS:
            values[name] = _texts(value)
        elif name in _PATHS:
            values[name] = Path(value)
        elif name == "mem":
            try:
                values[name] = memory_size(str(value))
            except ArgumentTypeError as error:
                raise UsageError(f"mem: {error}.") from None
    return run_level(level, Options(Path(bids_dir), Path(output_dir), **values))


def trial_table(
    bids_dir: PathLike,
    task: str,
    *,
    study: PathLike | None = None,
    participant_label: str | Sequence[str] = (),
    session_label: str | Sequence[str] = (),
    summary: bool = False,
) -> pd.DataFrame:
    """A task's trials, or with `summary` each participant's behaviour, as `bids-recog trials`.

    The events' own columns stay text. Times, `confidence` and `strength` are numbers.
    """
    path = None if study is None else Path(study)
    labels, sessions = _texts(participant_label), _texts(session_label)
    table, errors = gather_trials(Path(bids_dir), task, path, labels, sessions, summary)
    if errors:
        raise combined(errors)
    return table


def _texts(value: Any) -> list[str]:
    return [str(one) for one in ([value] if isinstance(value, str | int | os.PathLike) else value)]
