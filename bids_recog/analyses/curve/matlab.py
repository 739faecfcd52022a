"""Find the P-CIT toolbox's data matrix in a MATLAB file."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bids_recog.errors import DataError, listing
from bids_recog.text import MAX_TEXT_BYTES, require_file

_USUAL_NAMES = ("raw_data", "data")
_DEEPEST = 4
_SAVE = "In MATLAB or Octave, write it with save('table.mat', 'raw_data', '-v7')."


def read_matrix(path: Path) -> tuple[str, np.ndarray]:
    """The name and values of the file's six-column matrix, which may lie in a struct."""
    from scipy.io import loadmat

    require_file(path)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise DataError(f"{path} is above the limit of {MAX_TEXT_BYTES / 1e6:g} MB. {_SAVE}")
    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            variables = loadmat(stream)
    except NotImplementedError:
        raise DataError(f"{path} has MATLAB's v7.3 format, which is not read. {_SAVE}") from None
    except Exception as error:  # the reader has no error class of its own for a broken file
        raise DataError(f"{path} is not a whole, binary MATLAB file ({error}). {_SAVE}") from None
    found = dict(pair for name, value in variables.items() for pair in _matrices(name, value))
    usual = [name for name in found if name.rpartition(".")[2] in _USUAL_NAMES]
    if len(names := usual or list(found)) == 1:
        return names[0], found[names[0]].astype(float)
    if names:
        raise DataError(f"{path} has several tables ({listing(names)}). Keep one. {_SAVE}")
    present = listing(name for name in variables if not name.startswith("__"))
    raise DataError(f"{path} has no numeric matrix of six columns (it has: {present}). {_SAVE}")


def _matrices(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray) or depth > _DEEPEST:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _matrices(f"{name}.{field}", value[field].item(), depth + 1)
    # A single row of six is a curve's parameters, which the toolbox's simulator saves too.
    elif value.dtype.kind in "fiu" and value.ndim == 2 and value.shape[1] == 6 and len(value) > 1:
        yield name, value
