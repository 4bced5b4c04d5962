"""The progress bar."""

import sys

from tqdm import tqdm

from mmot_nn.app.watch import Watcher
from mmot_nn.results.result import Bound

_LAYOUT = "{desc} {percentage:3.0f}%|{bar:20}| {n_fmt}/{total_fmt} {elapsed}<{remaining}{postfix}"


class ProgressBar(Watcher):
    """One bar for each bound, on standard error. In a log file it is drawn only every ten seconds."""

    def __init__(self) -> None:
        self._bar = tqdm(disable=True)
        self._glanced = ""

    def begin(self, side: str, steps: int) -> None:
        pause = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10
        self._bar = tqdm(desc=f"{side} bound", total=steps, bar_format=_LAYOUT, mininterval=pause, miniters=1)
        self._glanced = ""

    def read(self, side: str, step: int, figures: dict[str, float]) -> None:
        if "glanced_price" in figures:
            self._glanced = f", hedge about {figures['glanced_price']:.5g}"
        self._bar.set_postfix_str(f"estimate {figures['loss']:.5g}{self._glanced}", refresh=False)
        self._bar.update(step - self._bar.n)

    def stage(self, side: str, doing: str) -> None:
        self._bar.total = self._bar.n = self._bar.n or self._bar.total  # it may have stopped early
        self._bar.set_postfix_str(doing)

    def end(self, side: str, bound: Bound) -> None:
        self._bar.set_postfix_str(f"hedge_price {bound.hedge_price:.6g}", refresh=False)
        self.close()

    def close(self) -> None:
        self._bar.close()
