"""Who is told how a run is going."""

from collections.abc import Mapping
from dataclasses import dataclass

from mmot_nn.results.pictures import Picture
from mmot_nn.results.result import Bound, Result


class Watcher:
    """Hears of each `side`, "upper" or "lower", in this order. The base does nothing."""

    def begin(self, side: str, steps: int) -> None:
        """Training is about to start or to go on."""

    def read(self, side: str, step: int, figures: dict[str, float]) -> None:
        """Training's figures, with amounts in money today."""

    def stage(self, side: str, doing: str) -> None:
        """Training is over, and this comes next."""

    def end(self, side: str, bound: Bound) -> None:
        """The bound is found."""

    def conclude(self, result: Result, drawn: Mapping[str, Picture]) -> None:
        """The result is about to be saved."""

    def close(self) -> None:
        """The run is over, or has failed."""


@dataclass
class Watchers(Watcher):
    """Tells each of several."""

    each: list[Watcher]

    def begin(self, side: str, steps: int) -> None:
        for watcher in self.each:
            watcher.begin(side, steps)

    def read(self, side: str, step: int, figures: dict[str, float]) -> None:
        for watcher in self.each:
            watcher.read(side, step, figures)

    def stage(self, side: str, doing: str) -> None:
        for watcher in self.each:
            watcher.stage(side, doing)

    def end(self, side: str, bound: Bound) -> None:
        for watcher in self.each:
            watcher.end(side, bound)

    def conclude(self, result: Result, drawn: Mapping[str, Picture]) -> None:
        for watcher in self.each:
            watcher.conclude(result, drawn)

    def close(self) -> None:
        for watcher in self.each:
            watcher.close()
