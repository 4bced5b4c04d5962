"""Writing files so that a crash or a full disk leaves the old ones whole."""

import contextlib
import errno
import os
from collections.abc import Mapping
from pathlib import Path


class WriteError(OSError):
    """A file could not be written. The message names it and the cause."""


def write_atomically(files: Mapping[Path, bytes]) -> None:
    """Write every file beside its target and sync it; only then rename them, in the order given.

    Raises:
        WriteError: If the disk is full or refuses. No target is then left half written.
    """
    staged: dict[Path, Path] = {}
    try:
        for target, content in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".{target.name}.{os.getpid()}.part")
            with staged[target].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for target, beside in staged.items():
            beside.replace(target)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full. Free some space and try again" if full else error.strerror or error
        raise WriteError(f"Cannot write {target}: {cause}.") from error
    finally:
        for beside in staged.values():
            with contextlib.suppress(OSError):
                beside.unlink()
    for folder in {target.parent for target in files}:
        _sync(folder)


def _sync(folder: Path) -> None:
    """Make the renames last. Windows and some network file systems cannot sync a folder."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
