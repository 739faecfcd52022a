"""Maps packed for the page's viewer, which slices them in the browser."""

import base64
import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from bids_recog.report.brains import FADED
from bids_recog.report.volumes import BrainMap, Volume, template_greys

# A voxel is 16 bits: 0 outside the mask, else 1 + its level; the top bit marks the highlight.
_N_LEVELS = 4000
_HIGHLIGHT_BIT = 1 << 15


def viewer_data(maps: Sequence[tuple[str, BrainMap]]) -> dict[str, Any]:
    """Everything that viewer.js needs for the titled maps, as JSON values."""
    on_template = any(brain.on_template for _, brain in maps)
    return {
        "faded": FADED,
        "template": _packed_template() if on_template else None,
        "maps": [{"title": title, **_packed_map(brain)} for title, brain in maps],
    }


def _packed_map(brain: BrainMap) -> dict[str, Any]:
    values = brain.volume.values.astype(np.float64)
    inside = np.isfinite(values)
    low, high = (values[inside].min(), values[inside].max()) if inside.any() else (0, 0)
    whole = high - low <= _N_LEVELS and (values[inside] % 1 == 0).all()
    step = 1.0 if whole else (high - low) / _N_LEVELS or 1.0
    codes = np.where(inside, 1 + np.round((values - low) / step), 0).astype("<u2")
    if brain.highlight is not None:
        codes[brain.highlight.values] |= _HIGHLIGHT_BIT
    return {
        **_packed(Volume(codes, brain.volume.affine)),
        "low": float(low),
        "step": float(step),
        "label": brain.label,
        "limits": [float(limit) for limit in brain.limits],
        "origin": float(brain.origin),
        "palette": np.round(255 * brain.palette).astype(int).ravel().tolist(),
        "categories": brain.categories,
        "highlighted": brain.highlight is not None,
        "onTemplate": brain.on_template,
        "grid": {"shape": brain.grid.shape, **_affines(brain.grid.affine)},
        "axes": brain.axes,
        "peak": brain.peak().tolist(),
    }


@cache
def _packed_template() -> dict[str, Any]:
    greys = template_greys()
    # Every other voxel and 64 greys are enough behind a map, at a tenth of the size.
    return _packed(Volume(greys.values[::2, ::2, ::2] | 3, greys.affine @ np.diag([2, 2, 2, 1])))


def _packed(volume: Volume) -> dict[str, Any]:
    data = base64.b64encode(zlib.compress(volume.values.tobytes(), 3)).decode()
    return {"shape": volume.values.shape, "data": data, **_affines(volume.affine)}


def _affines(affine: np.ndarray) -> dict[str, Any]:
    return {"toWorld": affine[:3].tolist(), "fromWorld": np.linalg.inv(affine)[:3].tolist()}
