"""Every figure of a result, drawn once for the report and TensorBoard."""

from typing import NamedTuple

import numpy as np

from mmot_nn.results.result import Result


class Picture(NamedTuple):
    """A figure's `pixels` `[height, width, 3]` as bytes, and a `caption` that says how to read it."""

    pixels: np.ndarray
    caption: str


def pictures(result: Result) -> dict[str, Picture]:
    """By name: "range", "market", "training", and for each bound such as "upper/options" (φ),
    "upper/holdings" (h) and "upper/couplings"."""
    raise NotImplementedError
