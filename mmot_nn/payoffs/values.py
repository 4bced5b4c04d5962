"""Build a program from operations on values, and keep track of the dates and assets that each runs over."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike

from mmot_nn.constant import Constant
from mmot_nn.errors import InputError
from mmot_nn.markets.market import Market
from mmot_nn.payoffs import terms
from mmot_nn.payoffs.program import Operation, Prices, Register, Step, side_by_side

TODAY = -1


@dataclass(frozen=True)
class Value:
    """A part of a formula.

    Attributes:
        register: What computes it.
        known: The date on which each of its entries in time is known. One entry unless it is a series.
        series: Whether it runs over dates.
        columns: If it runs over assets, their names; `None` for an entry of a list that is no one asset's.
    """

    register: Register
    known: tuple[int, ...] = (TODAY,)
    series: bool = False
    columns: tuple[str | None, ...] = ()

    @property
    def axes(self) -> list[str]:
        return ["dates"] * self.series + ["assets"] * bool(self.columns)

    @property
    def plain_list(self) -> bool:
        """Whether it is a list of numbers, which runs over whichever axis it meets."""
        return isinstance(self.register, Constant) and not self.series and set(self.columns) == {None}


class Builder:
    """Operations on values. Those on constants alone are done at once, in float64."""

    def __init__(self, market: Market) -> None:
        self.market = market
        self.registers: list[Register] = []
        self._reads: dict[tuple[tuple[int, ...], tuple[int, ...]], Register] = {}

    def _add(self, register: Register) -> Register:
        self.registers.append(register)
        return register

    def _step(self, operation: Operation, *values: Value) -> Register:
        inputs = tuple(value.register for value in values)
        constants = [torch.tensor(register.values) for register in inputs if isinstance(register, Constant)]
        if len(constants) < len(inputs):
            return self._add(Step(operation, inputs))
        folded = operation(*constants).numpy()
        if not np.isfinite(folded).all():
            raise InputError("this has no finite value")
        return self._add(Constant(folded))

    def constant(self, numbers: ArrayLike, columns: tuple[str | None, ...] = ()) -> Value:
        """One number, or one for each column."""
        return Value(self._add(Constant(np.array(numbers, dtype=float).reshape(1, -1, 1))), columns=columns)

    def prices(self, dates: list[int], assets: list[int], series: bool, several: bool) -> Value:
        key = tuple(dates), tuple(assets)
        if key not in self._reads:
            self._reads[key] = self._add(Prices(np.add.outer(np.array(dates) * self.market.shape[1], assets)))
        columns = tuple(self.market.assets[asset] for asset in assets) if several else ()
        return Value(self._reads[key], tuple(dates), series, columns)

    def apply(self, operation: Operation, *values: Value) -> Value:
        """Operate entry by entry. Series pair off in order, and each pair is known on its later date."""
        if any(value.series for value in values) and any(value.plain_list for value in values):
            if any(value.columns and not value.plain_list for value in values):
                raise InputError(
                    "a plain list could run over dates or assets here; give numbers by asset name"
                )
            values = tuple(self._over_dates(value) if value.plain_list else value for value in values)
        columns = _shared_columns([value.columns for value in values if value.columns])
        known, series = _shared_dates(values)
        return Value(self._step(operation, *values), known, series, columns)

    def _over_dates(self, value: Value) -> Value:
        turned = self._step(partial(torch.transpose, dim0=0, dim1=1), value)
        return Value(turned, (TODAY,) * len(value.columns), series=True)

    def reduce(self, operation: Operation, value: Value, axes: list[str]) -> Value:
        dim = tuple(("dates", "assets").index(axis) for axis in axes)
        value = replace(value, register=self._step(partial(operation, dim=dim, keepdim=True), value))
        if "dates" in axes:
            value = replace(value, known=(max(value.known),), series=False)
        return replace(value, columns=()) if "assets" in axes else value

    def join(self, values: list[Value], names: list[str | None]) -> Value:
        """A list, which runs over assets."""
        if any(value.columns for value in values):
            raise InputError("a list cannot hold another list, or all assets")
        known, series = _shared_dates(tuple(values))
        return Value(self._step(side_by_side, *values), known, series, tuple(names))

    def pick(self, value: Value, dates: list[int], series: bool) -> Value:
        """A run of dates out of a series."""
        if not value.series:
            raise InputError("this does not run over dates, so it takes no date")
        if missing := [self.market.dates[date] for date in dates if date not in value.known]:
            raise InputError(f"this series has no entry for {missing[0]}")
        cut = partial(torch.narrow, dim=0, start=value.known.index(dates[0]), length=len(dates))
        return Value(self._step(cut, value), tuple(dates), series, value.columns)

    def pay(self, value: Value, date: int | None) -> Value:
        """Carry a payment to the last date: from `date`, or each entry of a series from its own."""
        if date is None and (not value.series or TODAY in value.known):
            raise InputError("say when this is paid: pay(amount, date)")
        if date is not None and max(value.known) > date:
            labels = self.market.dates
            raise InputError(f"this is paid on {labels[date]} but not known until {labels[max(value.known)]}")
        growth = terms.carried(self.market)[list(value.known) if date is None else [date]]
        factor = Value(self._add(Constant(growth.reshape(-1, 1, 1))))
        return replace(value, register=self._step(torch.mul, value, factor))


def _shared_dates(values: tuple[Value, ...]) -> tuple[tuple[int, ...], bool]:
    lengths = sorted({len(value.known) for value in values if value.series})
    if len(lengths) > 1:
        raise InputError(f"one side runs over {lengths[0]} dates and the other over {lengths[-1]}")
    known = np.max(np.broadcast_arrays(*[np.array(value.known) for value in values]), axis=0)
    return tuple(known.tolist()), bool(lengths)


def _shared_columns(lists: list[tuple[str | None, ...]]) -> tuple[str | None, ...]:
    if len(lengths := sorted({len(columns) for columns in lists})) > 1:
        raise InputError(f"one side has {lengths[0]} entries and the other {lengths[-1]}")
    names = [set(column) - {None} for column in zip(*lists, strict=True)]
    if clash := next((column for column in names if len(column) > 1), None):
        raise InputError(
            f"this pairs {' with '.join(sorted(map(str, clash)))}; list them in the market's order"
        )
    return tuple(next(iter(column), None) for column in names)
