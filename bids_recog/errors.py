"""Errors that a user can mend. Each carries its exit code from the BIDS execution spec.

A message names the file, the row or key, the cause and the fix.
"""

import difflib
from collections.abc import Iterable


class RecogError(Exception):
    """Base of every error that is shown without a traceback."""

    exit_code = 1


class UnknownLevelError(RecogError):
    """The analysis level is neither participant nor group."""

    exit_code = 17


class NothingSelectedError(RecogError):
    """The selection matches no participant, task or run."""

    exit_code = 18


class UsageError(RecogError):
    """A flag or the study file is wrong."""

    exit_code = 64


class DataError(RecogError, ValueError):
    """An input exists, but its content cannot be analysed."""

    exit_code = 65


class MissingInputError(RecogError):
    """An input does not exist."""

    exit_code = 66


class CannotWriteError(RecogError):
    """An output cannot be created."""

    exit_code = 73


class InputOutputError(RecogError):
    """Reading or writing failed part-way, as on a full disk."""

    exit_code = 74


def listing(values: Iterable[object], most: int = 8) -> str:
    """Join values for a message, counting those beyond `most`."""
    texts = [str(value) for value in values]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more if texts else "none"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    by_folded = {str(choice).casefold(): choice for choice in known}
    near = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    return f"Choose from: {listing(by_folded.values(), 30)}."
