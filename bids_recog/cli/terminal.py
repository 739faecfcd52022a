"""Logs and progress bars on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console

from bids_recog.execution.progress import progress_bars

_PREFIXES = {logging.WARNING: ("warning: ", "yellow"), logging.ERROR: ("error: ", "red")}


class _Handler(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self.console = console

    def emit(self, record: logging.LogRecord) -> None:
        prefix, style = _PREFIXES.get(record.levelno, ("", None))
        # `out` prints users' text as it is: no markup, and no wrapping in log files.
        self.console.out(prefix + self.format(record), style=style, highlight=False)


@contextmanager
def terminal(verbose: bool, quiet: bool) -> Iterator[None]:
    console = Console(file=sys.stderr)
    log = logging.getLogger("bids_recog")
    handler, level = _Handler(console), log.level
    log.setLevel(logging.ERROR if quiet else logging.DEBUG if verbose else logging.INFO)
    log.addHandler(handler)
    try:
        with progress_bars(console) if console.is_terminal and not quiet else nullcontext():
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
