"""Progress bars on stderr, shown while a command has switched them on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

T = TypeVar("T")

_shown: list[Progress] = []


@contextmanager
def progress_bars(console: Console) -> Iterator[None]:
    """Show a bar for every labelled batch of work inside the block."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        _shown.append(progress)
        try:
            yield
        finally:
            _shown.pop()


def tracked(results: Iterator[T], total: int, label: str) -> Iterator[T]:
    """Pass `results` through, advancing a bar."""
    if not (_shown and label):
        yield from results
        return
    progress = _shown[-1]
    task = progress.add_task(label, total=total)
    try:
        for result in results:
            progress.advance(task)
            yield result
    finally:
        progress.remove_task(task)
