"""Run the BIDS validator where it is installed. Its errors warn: real datasets are seldom clean."""

import json
import logging
import os
import shutil
import subprocess
import sysconfig
import tempfile
from collections import defaultdict
from pathlib import Path

from bids_recog.errors import listing

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 300


def find_validator() -> str | None:
    places = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    return shutil.which("bids-validator-deno", path=places)


def validation_errors(program: str, dataset: Path) -> dict[str, list[str]]:
    """The files at fault, by the validator's code for each error."""
    with tempfile.TemporaryDirectory() as scratch:
        # Deno wants a writable cache, and would ask the network for a newer version.
        environment = os.environ | {"DENO_DIR": scratch, "DENO_NO_UPDATE_CHECK": "1"}
        report = Path(scratch) / "report.json"
        command = [program, str(dataset.absolute()), "--json", "--outfile", str(report)]
        subprocess.run(
            command, env=environment, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False
        )
        issues = json.loads(report.read_text(encoding="utf-8"))["issues"]["issues"]
    errors = defaultdict(list)
    for issue in issues:
        if issue.get("severity") == "error":
            errors[issue["code"]].append(issue.get("location", "the dataset"))
    return errors


def warn_of_invalid(bids_dir: Path, labels: list[str]) -> None:
    """Validate the selected participants alone, so that the others cost a job nothing."""
    if (program := find_validator()) is None:
        log.debug("The BIDS validator is not installed, so the dataset was not validated.")
        return
    try:
        with tempfile.TemporaryDirectory() as scratch:
            _link_selection(bids_dir.absolute(), labels, Path(scratch))
            errors = validation_errors(program, Path(scratch))
    except (OSError, ValueError, KeyError, subprocess.TimeoutExpired) as error:
        log.warning("The BIDS validator did not finish (%s); going on without it.", error)
        return
    for code, files in errors.items():
        # participants.tsv lists the people who were not selected, too.
        if code != "PARTICIPANT_ID_MISMATCH":
            log.warning("BIDS validator: %s in %s", code, listing(dict.fromkeys(files), 2))


def _link_selection(root: Path, labels: list[str], view: Path) -> None:
    selected = {f"sub-{label}" for label in labels}
    for entry in root.iterdir():
        other = entry.name.startswith("sub-") and entry.name not in selected
        if not other and entry.name not in ("derivatives", "sourcedata", "code", ".git"):
            (view / entry.name).symlink_to(entry)
