"""Run many numbered fits so that a stopped job goes on where it was."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bids_recog.derivatives.atomic import write_file
from bids_recog.derivatives.formats import encode_json
from bids_recog.errors import RecogError
from bids_recog.methods.pcit.rows import Rows
from bids_recog.methods.workers import Workers
from bids_recog.text import read_json
from bids_recog.version import __version__

log = logging.getLogger(__name__)


def run_resumably(
    job: partial[Any], count: int, path: Path, workers: Workers, label: str
) -> list[Any]:
    """`job(0)` to `job(count - 1)`, each a sequence of JSON values.

    Every result is stored in `path` as it arrives, and is used again by the same job.
    """
    key = _key(job.func, job.args)
    done: list[Any] = []
    with suppress(RecogError, KeyError):
        stored = read_json(path)
        done = stored["results"] if stored["key"] == key else []
    if done:
        log.info("%s: %d of %d are done already", label, min(len(done), count), count)
    if len(done) < count:
        for result in workers.map(job, range(len(done), count), label):
            done.append(list(result))
            write_file(path, encode_json({"key": key, "results": done}))
            if len(done) % max(count // 5, 10) == 0:
                log.info("%s: %d of %d", label, len(done), count)
    return done[:count]


def _key(function: Callable[..., Any], arguments: Sequence[Any]) -> str:
    digest = hashlib.sha256(f"{__version__} {function.__name__}".encode())
    for argument in arguments:
        if isinstance(argument, Rows):
            digest.update(np.array(list(vars(argument).values()), dtype=float).tobytes())
        else:
            digest.update(repr(argument).encode())
    return digest.hexdigest()
