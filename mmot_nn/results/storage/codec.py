"""Dataclasses to and from JSON values, with their arrays kept aside by name."""

import hashlib
import json
import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import torch

Arrays = dict[str, np.ndarray]

_hints = cache(get_type_hints)


def encode(value: Any, arrays: Arrays, key: str = "") -> Any:
    """`value` as JSON holds it. An array goes into `arrays`, and its name there stands in its place.

    Raises:
        TypeError: If it holds anything but dataclasses, containers, arrays, paths, numbers and text.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, PurePath) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | torch.Tensor):
        arrays[key] = value if isinstance(value, np.ndarray) else value.detach().cpu().numpy()
        return key
    if is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return {str(name): encode(item, arrays, _within(key, name)) for name, item in value.items()}
    if isinstance(value, Sequence):
        return [encode(item, arrays, _within(key, index)) for index, item in enumerate(value)]
    raise TypeError(f"{key} is a {type(value).__name__}, which JSON cannot hold")


def decode(kind: Any, value: Any, arrays: Arrays, key: str = "", **given: Any) -> Any:
    """The `kind` that `encode` made `value` from. The fields in `given` are not looked for.

    Keys that a dataclass does not know are passed over, so a later release may add some within a format.

    Raises:
        ValueError: Naming the key that is missing or of the wrong type.
    """
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if kind is Any:
        return value
    if origin is UnionType:
        (only,) = set(inner) - {NoneType}
        return None if value is None else decode(only, value, arrays, key)
    if is_dataclass(kind) and isinstance(value, dict):
        return _dataclass(kind, value, arrays, key, given)
    if origin is dict and isinstance(value, dict):
        return {name: decode(inner[1], item, arrays, _within(key, name)) for name, item in value.items()}
    if origin in (list, tuple) and isinstance(value, list):
        return origin(decode(inner[0], item, arrays, _within(key, i)) for i, item in enumerate(value))
    if kind is float and (type(value) in (int, float) or value in ("nan", "inf", "-inf")):
        return float(value)
    if type(value) is kind:
        return value
    if isinstance(value, str):
        if isinstance(kind, type) and issubclass(kind, PurePath):
            return kind(value)
        if value in arrays:
            return torch.from_numpy(arrays[value]) if kind is torch.Tensor else arrays[value]
    raise ValueError(f"{key or 'its content'} cannot be {reprlib.repr(value)}")


def digest(value: Any, arrays: Arrays) -> str:
    """A SHA-256 of encoded content, whatever the spacing, encoding or compression of its files."""
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    running = hashlib.sha256(json.dumps([value, layout], sort_keys=True).encode())
    for name in sorted(arrays):
        running.update(arrays[name].tobytes())
    return running.hexdigest()


def _dataclass(kind: Any, value: dict[str, Any], arrays: Arrays, key: str, given: dict[str, Any]) -> Any:
    known = dict(given)
    for field in fields(kind):
        where = _within(key, field.name)
        if field.name in value and field.name not in given:
            known[field.name] = decode(_hints(kind)[field.name], value[field.name], arrays, where)
        elif field.name not in given and field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"{where} is missing")
    return kind(**known)


def _within(key: str, part: object) -> str:
    return f"{key}.{part}" if key else str(part)
