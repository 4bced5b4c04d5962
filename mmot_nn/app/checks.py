"""Checks of single settings. Each returns the value, or names the key at fault."""

import math
from collections.abc import Sequence
from typing import Any

from mmot_nn.errors import InputError, suggestion


def whole(key: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
        limit = "" if high == math.inf else f" to {high}"
        raise InputError(f"{key}: {value!r} is not a whole number from {low}{limit}.")
    return value


def positive(key: str, value: Any, *, or_zero: bool = False) -> float:
    number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (number and (0 < value < math.inf or (or_zero and value == 0))):
        raise InputError(f"{key}: {value!r} is not a number {'from' if or_zero else 'above'} 0.")
    return value


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key}: {value!r} is neither true nor false.")
    return value


def choice(key: str, value: Any, allowed: Sequence[str]) -> str:
    if value not in allowed:
        raise InputError(f"{key}: {value!r} is not known. {suggestion(str(value), allowed)}")
    return value
