"""Conversion to ArviZ. The only file that knows how versions 0.23 and 1.x differ."""

import importlib
from typing import Any

import numpy as np

from .._types import ArvizData, Json


def to_arviz(
    groups: dict[str, dict[str, np.ndarray]],
    coords: dict[str, list[str]],
    dims: dict[str, list[str]],
    attrs: Json,
) -> ArvizData:
    """An `InferenceData` on ArviZ 0.23 and a `DataTree` on 1.x. `attrs` go on the posterior group."""
    arviz: Any = importlib.import_module("arviz")  # slow to load, and typed differently in the two versions

    groups = {name: group for name, group in groups.items() if group}
    if arviz.__version__.startswith("0."):
        converted = arviz.from_dict(**groups, coords=coords, dims=dims)
    else:
        converted = arviz.from_dict(groups, coords=coords, dims=dims)
    converted["posterior"].attrs.update(attrs)
    return converted
