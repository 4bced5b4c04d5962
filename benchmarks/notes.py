"""The two notes' bounds, against correlated Brownian models and against the bounds without trading.

    python benchmarks/notes.py [asian] [autocallable] [--search TIMES] [--set OVERRIDE ...]

Target: both bounds in ten minutes, enclosing every simulated price, inside the bounds without trading.
The exit status is 1 on a miss.
"""

import argparse
import itertools
import sys
import time

import numpy as np
import torch
from bounds import MOST_SHORTFALL, peak_megabytes, row
from cases import NOTE_VOLATILITIES
from second_search import worst_shortfall

import mmot_nn
from mmot_nn import payoffs
from mmot_nn.app import examples
from mmot_nn.payoffs.resolve import resolve

NOTES = {
    "asian": (12, payoffs.Asian(strike=1, weights=1 / 3)),
    "autocallable": (4, payoffs.Autocallable(spots=1, trigger=1.0, coupon=0.02, barrier=0.7)),
}


def simulated(function, dates: int) -> list[float]:
    """Prices where all pairs share a correlation from −½ to 1, and with each asset's sign turned in turn."""
    noise = np.random.default_rng(0).standard_normal((100_000, dates, 3))
    noise, steps, prices = np.concatenate([noise, -noise]), np.array(NOTE_VOLATILITIES) / dates**0.5, []
    for correlation, signs in itertools.product((-0.5, 0, 0.5, 0.9, 1), [np.ones(3), *(1 - 2 * np.eye(3))]):
        values, vectors = np.linalg.eigh(correlation + (1 - correlation) * np.eye(3))
        shocks = noise @ (vectors * values.clip(0) ** 0.5).T * signs
        prices.append(float(function(torch.tensor(np.exp((steps * shocks - steps**2 / 2).cumsum(1)))).mean()))
    return prices


def measure(name: str, search: float, overrides: list[str]) -> bool:
    dates, payoff = NOTES[name]
    market, started = examples.black_scholes(NOTE_VOLATILITIES, dates, 1.0), time.perf_counter()
    result = mmot_nn.solve(market, payoff, overrides=overrides)
    seconds, static = (
        time.perf_counter() - started,
        mmot_nn.solve(market, payoff, martingale=False, overrides=overrides),
    )
    prices = simulated(resolve(payoff, market), dates)
    low, high = result.lower.hedge_price, result.upper.hedge_price
    chain = [static.lower.hedge_price, low, min(prices), max(prices), high, static.upper.hedge_price]
    found = max(
        worst_shortfall(result, side, market, payoff, round(search * getattr(result, side).audit.evaluations))
        for side in ("lower", "upper")
    ) / (high - low)
    ranges = (f"{chain[index]:.5f} to {chain[-1 - index]:.5f}" for index in range(3))
    settled = result.lower.audit.settled and result.upper.audit.settled
    row(name, *ranges, f"{found:.4%}" if found > 0 else "none", settled, f"{seconds:.0f}", peak_megabytes())
    return chain == sorted(chain) and seconds <= 600 and found <= MOST_SHORTFALL


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("notes", nargs="*", default=list(NOTES))
    parser.add_argument("--search", type=float, default=20)
    parser.add_argument("--set", nargs="*", default=[])
    arguments = parser.parse_args()
    row("note", "without trading", "bounds", "simulated prices", "second search", "settled", "seconds", "MB")
    row(*["---"] * 8)
    overrides = ["trainer.enable_progress_bar=false", *arguments.set]
    met = [measure(name, arguments.search, overrides) for name in arguments.notes]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
