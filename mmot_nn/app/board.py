"""What a run shows in TensorBoard."""

import json
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary

from mmot_nn.app.config import flat
from mmot_nn.app.watch import Watcher
from mmot_nn.atomic import WriteError
from mmot_nn.results.pictures import Picture
from mmot_nn.results.result import Bound, Result
from mmot_nn.results.wording import NUMBERS


class Board(Watcher):
    """Curves such as "upper/loss", each bound's numbers, the pictures, and the settings as hparams.

    It appends to the event file itself: `SummaryWriter`'s thread would meet a full disk with a traceback.
    """

    def __init__(self, folder: Path) -> None:
        self._file = folder / f"events.out.tfevents.{time.time_ns()}.{os.getpid()}"
        self._events = [Event(wall_time=time.time(), file_version="brain.Event:2")]
        self._due = 0.0

    def read(self, side: str, step: int, figures: dict[str, float]) -> None:
        self._add((summary.scalar(f"{side}/{name}", value) for name, value in figures.items()), step)
        if time.monotonic() >= self._due:
            self._flush()

    def end(self, side: str, bound: Bound) -> None:
        """Each number is a level line, to hold the curves against."""
        numbers = {name: value for name in NUMBERS if (value := getattr(bound, name)) is not None}
        numbers["seconds"] = bound.seconds
        for step in sorted({0, *(progress.step for progress in bound.history[-1:])}):
            self.read(side, step, numbers)
        self._flush()

    def conclude(self, result: Result, drawn: Mapping[str, Picture]) -> None:
        self._add(summary.image(name, picture.pixels, dataformats="HWC") for name, picture in drawn.items())
        settings = {
            key: value if isinstance(value, str | int | float) else json.dumps(value)
            for key, value in flat(result.provenance.config).items()
        }
        # Without the part that lists the columns, TensorBoard takes those of all runs together.
        self._add(summary.hparams(settings, {})[1:])
        self._flush()

    def close(self) -> None:
        """Keep the last readings of a run that failed, without hiding why it did."""
        if self._due:
            with suppress(WriteError):
                self._flush()

    def _add(self, summaries: Iterable[Any], step: int = 0) -> None:
        self._events += [Event(wall_time=time.time(), step=step, summary=each) for each in summaries]

    def _flush(self) -> None:
        events, self._events, self._due = self._events, [], time.monotonic() + 2
        try:
            self._file.parent.mkdir(exist_ok=True)
            with self._file.open("ab") as file:
                for event in events:
                    RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            raise WriteError(f"Cannot write {self._file}: {error.strerror}.") from error
