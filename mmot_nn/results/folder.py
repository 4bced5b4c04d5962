"""A run folder: saving a result, and loading it again."""

from collections.abc import Mapping
from os import PathLike

from mmot_nn.results.pictures import Picture
from mmot_nn.results.result import Result


def save(result: Result, run_dir: str | PathLike[str], drawn: Mapping[str, Picture] | None = None) -> None:
    """Write the hedges, models, trades, `report.html` and, last, `result.json`.

    `drawn` is `pictures(result)`, if the caller has them already.

    Raises:
        WriteError: If the disk is full or refuses.
    """
    raise NotImplementedError


def load(run_dir: str | PathLike[str]) -> Result:
    """The result that a run folder holds."""
    raise NotImplementedError
