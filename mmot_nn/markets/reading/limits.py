"""The largest inputs that are read. Anything beyond is refused before work is spent on it."""

from mmot_nn.errors import InputError

LIMITS = {
    "files": 1_000,
    "bytes": 500_000_000,  # of one file; a workbook counts unpacked
    "cells": 50_000_000,  # of one sheet, empty ones included
    "columns": 1_000,
    "lines": 2_100_000,  # of one text file
    "quotes": 2_000_000,
    "assets": 5_000,
    "dates": 2_000,
    "coefficients": 20_000_000,  # in the LP that checks cross quotes
}


def check_limit(what: str, count: int, where: str) -> None:
    """Refuse a `count` beyond the limit on `what`."""
    if count > LIMITS[what]:
        raise InputError(f"{where}: {count:,} {what} are more than the limit of {LIMITS[what]:,}.")
