"""What a run shows in TensorBoard."""

from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from mmot_nn.app.watch import Watcher
from mmot_nn.results.result import Bound


class Board(Watcher):
    """Curves named like "upper/loss"."""

    def __init__(self, folder: Path) -> None:
        self._writer = SummaryWriter(str(folder), max_queue=1000, flush_secs=5)

    def read(self, side: str, step: int, figures: dict[str, float]) -> None:
        for name, value in figures.items():
            self._writer.add_scalar(f"{side}/{name}", value, step)

    def end(self, side: str, bound: Bound) -> None:
        pass

    def close(self) -> None:
        self._writer.close()
