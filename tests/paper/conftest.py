import csv

import pytest

from mmot_nn.paper.__main__ import main


@pytest.fixture
def paper(tmp_path, capsys):
    """Run the command in this process, into `tmp_path`. Gives the status, output and errors."""

    def run(*arguments):
        return main(["--out", str(tmp_path), *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.fixture
def table(tmp_path):
    """Read an item's CSV file."""
    return lambda name: list(csv.DictReader((tmp_path / f"{name}.csv").read_text("utf-8-sig").splitlines()))
