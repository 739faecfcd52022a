"""Recognition-memory fMRI as a BIDS App. The names in `__all__` are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

from bids_recog.errors import RecogError
from bids_recog.version import __version__

if TYPE_CHECKING:
    from bids_recog.api.arrays import (
        global_similarity,
        model_evidence,
        searchlight_accuracy,
        select_models,
        sign_flip_test,
    )
    from bids_recog.api.datasets import run, trial_table

__all__ = [
    "RecogError",
    "__version__",
    "global_similarity",
    "model_evidence",
    "run",
    "searchlight_accuracy",
    "select_models",
    "sign_flip_test",
    "trial_table",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `bids-recog --help` loads no numerical library."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "datasets" if name in ("run", "trial_table") else "arrays"
    return getattr(importlib.import_module(f"bids_recog.api.{home}"), name)


def __dir__() -> list[str]:
    return __all__
