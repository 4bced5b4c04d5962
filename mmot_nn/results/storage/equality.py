"""Equality by content, for dataclasses that hold arrays and hedges."""

from dataclasses import fields
from typing import Any, ClassVar

from mmot_nn.hedges.hedge import Hedge
from mmot_nn.results.storage.codec import Arrays, digest, encode
from mmot_nn.results.storage.hedges import stored


class ByContent:
    """A dataclass that equals another if storing them would give the same."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(_key(getattr(self, f.name)) == _key(getattr(other, f.name)) for f in fields(self))


def _key(value: Any) -> Any:
    if isinstance(value, ByContent):
        return value
    arrays: Arrays = {}
    return encode(stored(value) if isinstance(value, Hedge) else value, arrays), digest(None, arrays)
