"""Checkpoints that survive a kill at any moment."""

import io
import time
import zipfile
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins import CheckpointIO

from mmot_nn.atomic import write_atomically
from mmot_nn.errors import InputError

_FORMAT = 1
_AGREE_EVERY = 10  # steps between two occasions on which several ranks ask whether one is due


class AtomicIO(CheckpointIO):
    """Writes beside the target and renames. Reads tensors and builtins only, if their checksums hold."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        content = io.BytesIO()
        torch.save(checkpoint | {"format": _FORMAT}, content)
        write_atomically({Path(path): content.getvalue()})

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: Any = None
    ) -> dict[str, Any]:
        advice = "Nothing was changed. Move that file away and resume, to train this bound from its start."
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip() is not None:
                    raise ValueError("a checksum is wrong")
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
            written = checkpoint["format"]
        except Exception as error:
            raise InputError(f"The checkpoint {path} is damaged or unreadable. {advice}") from error
        if written != _FORMAT:
            raise InputError(f"The checkpoint {path} has format {written}, not {_FORMAT}. {advice}")
        return checkpoint

    def remove_checkpoint(self, path: Any) -> None:
        Path(path).unlink(missing_ok=True)


class Checkpoints(Callback):
    """Saves to `path` after the first step, every so many `seconds`, and after the last step."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self.seconds, self._due = path, seconds, 0.0

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        due = time.monotonic() >= self._due
        if trainer.world_size > 1:
            due = trainer.global_step % _AGREE_EVERY == 1 and trainer.strategy.broadcast(due)
        if due or trainer.should_stop or trainer.global_step == trainer.max_steps:
            trainer.save_checkpoint(self.path, weights_only=False)
            self._due = time.monotonic() + self.seconds
