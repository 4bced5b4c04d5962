"""A formula as a flat list of tensor operations.

Every value is `[date, asset, path]`, with size 1 along an axis on which it does not vary. The paths come last
because sums and extremes over the short axes are then vectorised.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from mmot_nn.constant import Constant

Operation = Callable[..., Tensor]


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices to read: `cells`, `[date, asset]`, holds their places in a flattened path."""

    cells: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Step:
    """An operation on earlier values."""

    operation: Operation
    inputs: tuple["Register", ...]


Register = Prices | Constant | Step


class Program:
    """Compute `result` from paths `[..., date, asset]`, given every register in an order that works."""

    def __init__(self, registers: list[Register], result: Register) -> None:
        needed = {result}
        for register in reversed(registers):
            if register in needed and isinstance(register, Step):
                needed.update(register.inputs)
        used = [register for register in registers if register in needed]
        prices = [register for register in used if isinstance(register, Prices)]
        steps = [register for register in used if isinstance(register, Step)]
        self._constants = [register for register in used if isinstance(register, Constant)]
        slots = {register: slot for slot, register in enumerate([*prices, *self._constants, *steps])}
        self._steps = [(step.operation, [slots[register] for register in step.inputs]) for step in steps]
        self._result = slots[result]
        self._cells = Constant(
            np.array([cell for read in prices for cell in read.cells.flat], dtype=np.int64)
        )
        self._shapes = [read.cells.shape for read in prices]
        self._sizes = [read.cells.size for read in prices]

    def __call__(self, paths: Tensor) -> Tensor:
        flat = paths.reshape(-1, paths.shape[-2] * paths.shape[-1])
        count = len(flat)
        # One read for all prices: under autograd, each separate one would fill a whole batch with zeros.
        reads = flat.T.index_select(0, self._cells.like(paths)).split(self._sizes)
        values = [read.view(*shape, count) for read, shape in zip(reads, self._shapes, strict=True)]
        values += [constant.like(paths) for constant in self._constants]
        for operation, slots in self._steps:
            values.append(operation(*[values[slot] for slot in slots]))
        return values[self._result].expand(1, 1, count).reshape(paths.shape[:-2]).contiguous()


def indicator(test: Operation, *values: Tensor) -> Tensor:
    """A condition as 1 or 0."""
    return test(*values).to(values[0].dtype)


def where(condition: Tensor, yes: Tensor, no: Tensor) -> Tensor:
    return torch.where(condition != 0, yes, no)


def truth(reduce: Operation, value: Tensor, dim: tuple[int, ...], keepdim: bool) -> Tensor:
    """`torch.any` or `torch.all` as 1 or 0."""
    return reduce(value != 0, dim=dim, keepdim=keepdim).to(value.dtype)


def product(value: Tensor, dim: tuple[int, ...], keepdim: bool) -> Tensor:
    for axis in dim:
        value = value.prod(axis, keepdim=keepdim)
    return value


def side_by_side(*values: Tensor) -> Tensor:
    """Join values along the axis of assets."""
    return torch.cat(torch.broadcast_tensors(*values), dim=1)
