"""The summary that ends a run in the terminal."""

from pathlib import Path

from mmot_nn.results.result import Result


def summary(result: Result, run_dir: Path | None = None) -> str:
    """The four numbers of each bound, their meaning, notices, warnings and the run folder, as plain text."""
    raise NotImplementedError
