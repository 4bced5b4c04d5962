import subprocess
import sys
from pathlib import Path

import pytest

from lp_reference.__main__ import main


def test_it_solves_the_spread(capsys):
    assert main([]) == 0
    assert "lower: model 0.40100, hedge 0.40100" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "word"),
    [(["--reverse"], "infeasible"), (["--power=-1"], "unbounded"), (["--time-limit=0"], "timed out")],
)
def test_each_failure_has_its_own_message(capsys, arguments, word):
    assert main(arguments) == 1
    assert capsys.readouterr().err.startswith(word)


def test_a_bad_step_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--step=0"])
    assert "--step must lie between" in capsys.readouterr().err


def test_it_imports_neither_torch_nor_the_networks():
    code = "import sys, lp_reference.__main__; sys.exit(bool({'torch', 'mmot_nn'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
