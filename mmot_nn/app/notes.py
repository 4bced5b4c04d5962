"""Dataclasses as JSON files that carry a format number.

These are written before torch loads, which `results.storage` would not allow.
"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from mmot_nn.errors import InputError

T = TypeVar("T")
_FORMAT = 1


def as_json(note: Any) -> bytes:
    return json.dumps({"format": _FORMAT, **asdict(note)}, indent=1).encode()


def read_json(file: Path, kind: type[T]) -> T:
    try:
        stored = json.loads(file.read_bytes())
        if (written := stored.pop("format")) == _FORMAT:
            return kind(**stored)
    except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"{file} is damaged or unreadable: {error}") from error
    raise InputError(f"{file} has format {written}, and this release reads {_FORMAT}. Install a newer one.")
