"""Write the stored runs beside this file: `python tests/format_1/make.py`.

They stand for users' folders, which every later release must open. Once format 1 has been released, never
write them again: if their test fails, mend the reader. A new format gets a folder of its own.
"""

import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy.stats import uniform

import mmot_nn
from mmot_nn.markets.synthetic import FX_SAMPLE

HERE = Path(__file__).parent
SMALL = ["trainer.max_steps=16", "dynamic.width=4", "dynamic.gates=2", "lp.seconds=1"]


def store(name, market, payoff, *overrides):
    """Keep the files that `load` reads, and what the hedges do on a few paths."""
    shutil.rmtree(HERE / name, ignore_errors=True)
    (HERE / name).mkdir()
    with tempfile.TemporaryDirectory() as folder:
        result = mmot_nn.solve(market, payoff, out=folder, overrides=[*SMALL, *overrides])
        for pattern in ("result.json", "market.*", "hedge-*", "model-*"):
            for file in Path(folder).glob(pattern):
                shutil.copy(file, HERE / name)
    low, high = result.support[..., 0], result.support[..., 1]
    paths = torch.tensor(np.random.default_rng(1).uniform(low, high, (4, *low.shape)))
    expected = {"paths": paths.tolist()}
    for side in ("upper", "lower"):
        if bound := getattr(result, side):
            expected[side] = {
                "hedge_price": bound.hedge_price,
                "pays": bound.hedge(paths).tolist(),
                "static": bound.hedge.static(paths).tolist(),
                "holdings": bound.hedge.holdings(paths).tolist(),
            }
    (HERE / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    laws = mmot_nn.Marginals([[uniform(-a, 2 * a)] for a in (1, 2, 3, 4)])
    store("marginals", laws, mmot_nn.payoffs.Asian(), "static=piecewise", "static.knots=9")
    quotes = mmot_nn.read_quotes(
        FX_SAMPLE, assets=["GBPUSD", "EURUSD"], expiries=[1, 2], crosses={"EURGBP": "EURUSD/GBPUSD"}
    )
    store(
        "quotes", replace(quotes, sources=(), changes=()), "pos(GBPUSD[last] - EURUSD[last])", "bound=upper"
    )
