"""Payoffs written as formulas over named assets, dates and constants."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial, reduce
from numbers import Real
from typing import Any

import torch

from mmot_nn.constant import Constant
from mmot_nn.errors import InputError
from mmot_nn.markets.market import Market
from mmot_nn.payoffs import functional, program, syntax, terms
from mmot_nn.payoffs.base import Payoff, PayoffFunction
from mmot_nn.payoffs.program import Operation, Program, indicator
from mmot_nn.payoffs.syntax import Node, Source
from mmot_nn.payoffs.terms import TermError
from mmot_nn.payoffs.values import Builder, Value

ALL_ASSETS = "assets"

_TESTS: dict[str, Operation] = {
    "<": torch.lt,
    "<=": torch.le,
    ">": torch.gt,
    ">=": torch.ge,
    "==": torch.eq,
    "!=": torch.ne,
    "and": torch.logical_and,
    "or": torch.logical_or,
}
_OPERATORS: dict[str, Operation] = {
    "+": torch.add,
    "-": torch.sub,
    "*": torch.mul,
    "/": torch.div,
    "^": torch.pow,
    **{symbol: partial(indicator, test) for symbol, test in _TESTS.items()},
}
# By name: the number of arguments, and the operation on each entry.
_FUNCTIONS: dict[str, tuple[int, Operation]] = {
    "abs": (1, torch.abs),
    "pos": (1, torch.relu),
    "exp": (1, torch.exp),
    "log": (1, torch.log),
    "sqrt": (1, partial(functional.power, exponent=0.5)),
    "clip": (3, torch.clamp),
    "where": (3, program.where),
    "not": (1, partial(indicator, torch.logical_not)),
    "-": (1, torch.neg),
}
_REDUCTIONS: dict[str, Operation] = {
    "min": torch.amin,
    "max": torch.amax,
    "sum": torch.sum,
    "mean": torch.mean,
    "prod": program.product,
    "any": partial(program.truth, torch.any),
    "all": partial(program.truth, torch.all),
}


class Formula(Payoff):
    """A payoff as text, paid on the last date. `docs/your-trade.md` has the language.

    Args:
        text: The formula.
        constants: By name, each a number, a list, a mapping by asset, or a formula over the ones before it.

    >>> Formula("max(mean(ACME[:]) - K, 0)", {"K": 100})
    Formula('max(mean(ACME[:]) - K, 0)', {'K': 100})
    """

    def __init__(self, text: str, constants: Mapping[str, Any] | None = None) -> None:
        if not isinstance(text, str) or not isinstance(constants, Mapping | None):
            raise InputError("a formula is a text, with a mapping of constants by name")
        self.text, self.constants = text.strip(), dict(constants or {})
        texts = {name: value for name, value in self.constants.items() if isinstance(value, str)}
        if sum(map(len, texts.values())) > syntax.MAX_LENGTH:
            raise TermError("constants", f"their formulas have over {syntax.MAX_LENGTH:,} characters in all")
        self._trees = {name: syntax.parse(Source(text, f"constants.{name}")) for name, text in texts.items()}
        self._tree = syntax.parse(Source(self.text, "formula"))

    def bind(self, market: Market) -> PayoffFunction:
        builder = Builder(market)
        names: dict[str, Value] = {}
        for name, given in self.constants.items():
            term = f"constants.{name}"
            if name in market.assets or name == ALL_ASSETS:
                raise TermError(term, f"{name} already stands for prices; choose another name")
            if name in self._trees:
                names[str(name)] = _Compiler(Source(given, term), builder, names).value(self._trees[name])
            else:
                names[str(name)] = _constant(builder, given, term)
        source = Source(self.text, "formula")
        result = _Compiler(source, builder, names).value(self._tree)
        if result.axes:
            source.fail(0, f"this runs over {' and '.join(result.axes)}; reduce it by sum, mean, min or max")
        return Program(builder.registers, result.register)

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, {self.constants!r})" if self.constants else f"Formula({self.text!r})"

    def __str__(self) -> str:
        where = ", ".join(f"{name} = {value}" for name, value in self.constants.items())
        return " ".join(self.text.split()) + (f", where {where}" if where else "")


def _constant(builder: Builder, given: Any, term: str) -> Value:
    if isinstance(given, Mapping):
        assets, numbers = terms.by_asset(builder.market, given, term)
        return builder.constant(numbers, tuple(builder.market.assets[asset] for asset in assets))
    numbers = terms.numbers(given, term)
    if not len(numbers):
        raise TermError(term, "the list is empty")
    return builder.constant(numbers, () if isinstance(given, Real) else (None,) * len(numbers))


class _Compiler:
    """Walk one formula's tree, and give each fault its place in the text."""

    def __init__(self, source: Source, builder: Builder, names: Mapping[str, Value]) -> None:
        self._source, self._builder, self._names, self._market = source, builder, names, builder.market

    @contextmanager
    def _at(self, node: Node) -> Iterator[None]:
        try:
            yield
        except TermError as error:
            if error.term == self._source.term:
                raise
            self._source.fail(node.at, error.cause)
        except InputError as error:
            self._source.fail(node.at, str(error))

    def value(self, node: Node) -> Value:
        with self._at(node):
            match node.kind:
                case "number" if node.text in self._market.assets:
                    raise InputError(f"write '{node.text}' for the asset, or {node.text}e0 for the number")
                case "number":
                    return self._builder.constant(syntax.number(node))
                case "name" | "quoted":
                    return self._name(node.text, None)
                case "pick":
                    return self._name(node.parts[0].text, node.parts[1])
                case "list":
                    values = [self.value(part) for part in node.parts]
                    return self._builder.join(values, [self._asset_in(part) for part in node.parts])
                case "chain":
                    return self._chain(node.parts)
                case "choice":
                    return self._choice([self.value(part) for part in node.parts])
                case "call":
                    return self._call(node.text, node.parts)
                case "date":
                    raise InputError(f"a date goes in brackets after a name: {ALL_ASSETS}[{node.text}]")
                case _:
                    raise InputError(f"{node.text}= has no meaning here")

    def _asset_in(self, node: Node) -> str | None:
        name = node.parts[0] if node.kind == "pick" else node
        return name.text if name.kind in ("name", "quoted") and name.text in self._market.assets else None

    def _name(self, name: str, subscript: Node | None) -> Value:
        assets = self._market.assets
        if name in self._names:
            value = self._names[name]
            return value if subscript is None else self._builder.pick(value, *self._dates(subscript))
        if name not in assets and name != ALL_ASSETS:
            known = [*assets, *self._names, ALL_ASSETS]
            odd = [asset for asset in assets if name in asset and not asset.replace(".", "_").isidentifier()]
            hint = f"Write '{odd[0]}' in quotes." if odd else terms.suggestion(name, known)
            raise InputError(f"{name!r} is neither an asset nor a constant. {hint}")
        dates, series = (
            ([len(self._market.dates) - 1], False) if subscript is None else self._dates(subscript)
        )
        picked = [assets.index(name)] if name in assets else list(range(len(assets)))
        return self._builder.prices(dates, picked, series, several=name not in assets)

    def _dates(self, subscript: Node) -> tuple[list[int], bool]:
        """The dates that a subscript names, and whether it is a range."""
        text = subscript.text.strip()
        with self._at(subscript):
            if ":" in text and text != ":" and text not in self._market.dates:
                raise InputError("a range is written from..to, and takes in both ends; [:] is every date")
            if text != ":" and ".." not in text:
                return [self._date(text)], False
            start, _, end = text.strip(":").partition("..")
            first, last = self._date(start.strip() or "first"), self._date(end.strip() or "last")
            if first > last:
                raise InputError("this range ends before it starts")
            return list(range(first, last + 1)), True

    def _date(self, text: str) -> int:
        return terms.date_index(self._market, text.strip("'\"`‘’“”").replace("−", "-"), "date")

    def _chain(self, parts: tuple[Node, ...]) -> Value:
        left, tests = self.value(parts[0]), []
        for symbol, operand in zip(parts[1::2], parts[2::2], strict=True):
            right = self.value(operand)
            with self._at(symbol):
                if symbol.text in syntax.COMPARISONS:  # a < b < c is a < b and b < c
                    tests.append(self._builder.apply(_OPERATORS[symbol.text], left, right))
                    left = right
                elif symbol.text == "^" and isinstance(right.register, Constant) and not right.axes:
                    power = partial(functional.power, exponent=right.register.values.item())
                    left = self._builder.apply(power, left)
                else:
                    left = self._builder.apply(_OPERATORS[symbol.text], left, right)
        return reduce(partial(self._builder.apply, torch.mul), tests) if tests else left

    def _choice(self, parts: list[Value]) -> Value:
        chosen = parts.pop()
        while parts:
            condition, value = parts.pop(), parts.pop()
            chosen = self._builder.apply(program.where, condition, value, chosen)
        return chosen

    def _call(self, name: str, arguments: tuple[Node, ...]) -> Value:
        if name == "pay":
            return self._pay(arguments)
        if name in _REDUCTIONS:
            return self._reduction(name, arguments)
        if name not in _FUNCTIONS:
            known = [word for word in (*_REDUCTIONS, *_FUNCTIONS, "pay") if word.isalpha()]
            raise InputError(f"there is no function {name!r}. {terms.suggestion(name, known)}")
        count, operation = _FUNCTIONS[name]
        if len(arguments) != count:
            raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
        return self._builder.apply(operation, *map(self.value, arguments))

    def _pay(self, arguments: tuple[Node, ...]) -> Value:
        amount, date = self.value(arguments[0]), None
        if len(arguments) > 2:
            raise InputError("pay takes an amount and a date")
        if len(arguments) == 2:
            when = arguments[1]
            with self._at(when):
                date = self._date("-" + when.parts[0].text if when.text == "-" and when.parts else when.text)
        return self._builder.pay(amount, date)

    def _reduction(self, name: str, arguments: tuple[Node, ...]) -> Value:
        *others, last = arguments
        over = last.parts[0].text if others and (last.kind, last.text) == ("keyword", "over") else None
        values = [self.value(argument) for argument in (arguments if over is None else others)]
        if len(values) == 1:
            (value,) = values
            if over is not None and over not in value.axes:
                raise InputError(f"over= can only be {' or '.join(value.axes) or 'used on a series'} here")
            if not value.axes:
                raise InputError(f"{name} of one number has no effect; NAME[:] is a price on every date")
            return self._builder.reduce(_REDUCTIONS[name], value, [over] if over else value.axes)
        if over is not None:
            raise InputError("over= goes with a single argument")
        if name in ("min", "max"):
            return reduce(
                partial(self._builder.apply, torch.minimum if name == "min" else torch.maximum), values
            )
        if any(value.axes for value in values):
            raise InputError(f"{name} takes one series, or several single numbers; reduce each series first")
        return self._builder.reduce(
            _REDUCTIONS[name], self._builder.join(values, [None] * len(values)), ["assets"]
        )
