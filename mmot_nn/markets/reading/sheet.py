"""The cells under a file's header, read a column at a time, with errors that name the line."""

from collections.abc import Callable
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from mmot_nn.errors import InputError
from mmot_nn.markets.market import Floats
from mmot_nn.markets.quotes import Change
from mmot_nn.markets.reading.cells import Number, decimal_mark, parse_expiry, parse_number, proven_date_order
from mmot_nn.markets.reading.columns import Headers
from mmot_nn.markets.reading.files import HEADER_WITHIN, read_rows
from mmot_nn.markets.reading.limits import check_limit
from mmot_nn.markets.reading.settings import Settings
from mmot_nn.markets.reading.table import Ledger

T = TypeVar("T")
_NUMERIC = ("strike", "bid", "ask", "price", "last", "discount", "spot", "expiry")
_DATES = ("expiry", "as_of", "last_trade")


class Sheet:
    """One file's title, layout and columns of text."""

    def __init__(self, path: Path, settings: Settings, ledger: Ledger) -> None:
        self.path, self._settings = path, settings
        headers = Headers(settings.columns)
        rows = read_rows(path, settings, headers.score, ledger.notices)
        top = list(islice(rows, HEADER_WITHIN))
        if not top:
            raise InputError(f"{path} is empty.")
        at = max(range(len(top)), key=lambda row: headers.score(top[row][1]))
        line, self._header = top[at]
        check_limit("columns", len(self._header), str(path))
        self.title = [cell for _, cells in top[:at] for cell in cells]
        self.layout = headers.layout(path, line, self._header)
        self.lines: list[int] = []
        self._cells: dict[int, list[str]] = {
            c: [] for side in self.layout.sides.values() for c in side.values()
        }
        width = len(self._header)
        for line, cells in chain(top[at + 1 :], rows):
            if len(cells) != width:
                cells = self._fit(line, cells)
            if len(cells) - cells.count("") <= 2 or not cells[0].strip() or cells[0].startswith("#"):  # noqa: SIM102
                if self._is_remark(line, cells, ledger):
                    continue
            if cells != self._header:
                self._append(line, cells)
        if not self.lines:
            raise InputError(f"{path} has a header but no quotes.")

    def _append(self, line: int, cells: list[str]) -> None:
        self.lines.append(line)
        for column, texts in self._cells.items():
            texts.append(cells[column])
        if len(self.lines) % 1000 == 1:
            check_limit("quotes", len(self.lines) * len(self.layout.sides), f"{self.path}, up to line {line}")

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        width = len(self._header)
        if any(cell.strip() for cell in cells[width:]) and not cells[0].startswith("#"):
            raise InputError(
                f"{self.path}, line {line}: {len(cells)} cells under a header of {width}: {str(cells)[:200]}. "
                "A number with a comma in it needs quotation marks, or another separator."
            )
        return cells[:width] + [""] * (width - len(cells))

    def _is_remark(self, line: int, cells: list[str], ledger: Ledger) -> bool:
        """Blank rows are passed over; comments and footers, which fill a cell or two, are also recorded."""
        filled = [cell.strip() for cell in cells if cell.strip()]
        if len(filled) > 2 and not cells[0].startswith("#"):
            return False
        if filled:
            ledger.changes.append(
                Change(
                    file=str(self.path),
                    line=line,
                    asset="",
                    instrument="",
                    action="dropped",
                    reason="the line is not a quote",
                    detail=" ".join(filled)[:200],
                )
            )
        return True

    def error(self, column: int, row: int, cause: str) -> InputError:
        """An error about one cell."""
        title, text = self._header[column].strip(), self._cells[column][row]
        return InputError(f"{self.path}, line {self.lines[row]}: {title} {text[:80]!r} {cause}.")

    def read(self, column: int, parse: Callable[[str], T]) -> list[T]:
        """A column's values. Each different text is parsed once."""
        texts, values = self._cells[column], {}
        for text in dict.fromkeys(texts):
            try:
                values[text] = parse(text)
            except ValueError as error:
                raise self.error(column, texts.index(text), str(error)) from None
        return [values[text] for text in texts]

    def numbers(self, column: int | None) -> Floats:
        """A column of numbers, NaN where a cell or the whole column is missing."""
        if column is None:
            return np.full(len(self.lines), np.nan)
        if self.decimal == ".":
            try:
                values = np.array([float(text or "nan") for text in self._cells[column]])
                if not np.isinf(values).any():
                    return values
            except ValueError:
                pass  # some cell is decorated or wrong: the slow way finds out which
        return np.array(self.read(column, lambda text: parse_number(text, self.decimal)))

    def dates(self, column: int | None) -> Floats:
        """A column of dates or years, NaN where a cell or the whole column is missing."""
        if column is None:
            return np.full(len(self.lines), np.nan)
        return np.array(
            self.read(column, lambda text: parse_expiry(text, self.date_order, self.decimal)), float
        )

    def _columns(self, roles: tuple[str, ...]) -> list[int]:
        sides = self.layout.sides.values()
        return list(dict.fromkeys(side[role] for role in roles for side in sides if role in side))

    @cached_property
    def date_order(self) -> str | None:
        """The order of day and month, as set or as the file's dates prove it."""
        texts = (text for column in self._columns(_DATES) for text in set(self._cells[column]))
        return self._settings.date_order or proven_date_order(texts)

    @cached_property
    def decimal(self) -> str:
        """The decimal mark, as set or as the first number that reads only one way proves it."""
        if self._settings.decimal:
            return self._settings.decimal
        doubt = None
        for column in self._columns(_NUMERIC):
            for text in dict.fromkeys(self._cells[column]):
                mark = None if isinstance(text, Number) or text.isdigit() else decimal_mark(text)
                if mark in (".", ","):
                    return mark
                if mark and ("," in text or self._separator_allows_comma()):
                    doubt = doubt or (column, self._cells[column].index(text))
        if doubt:
            raise self.error(*doubt, "may have a decimal mark or a thousands separator: set `decimal`")
        return "."

    def _separator_allows_comma(self) -> bool:
        with self.path.open("rb") as file:
            head = file.read(4096)
        return head.count(b";") > head.count(b",")
