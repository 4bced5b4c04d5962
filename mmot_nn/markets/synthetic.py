"""FX quotes from a known model: the sample that ships with the package.

GBPUSD and EURUSD are correlated geometric Brownian motions in a calm or a stressed regime, drawn once at the
start. Mixing the two gives every pair a smile. `python -m mmot_nn.markets.synthetic` prints the sample.
"""

from pathlib import Path

import numpy as np
from scipy.special import ndtr

from mmot_nn.markets.market import Floats

FX_SAMPLE = Path(__file__).parents[1] / "data" / "fx_sample.csv"

_EXPIRIES = np.array([1.0, 1.5, 2.0])
_SPOTS = np.array([1.32, 1.14])
_CARRY_RATES = np.array([0.016, 0.03])
_CHANCES = np.array([0.7, 0.3])
_VOLATILITIES = np.array([[0.08, 0.06], [0.16, 0.11]])  # [regime, asset]
_CORRELATIONS = np.array([0.65, 0.55])
_STRIKES = np.linspace(-1.6, 1.6, 9)  # standard deviations from the forward


def fx_sample() -> str:
    """The quote table: a forward and nine undiscounted calls for GBPUSD, EURUSD and EURGBP at each expiry."""
    pound, euro = _VOLATILITIES.T
    forwards = _forwards()
    pairs = {
        "GBPUSD": (forwards[:, 0], pound),
        "EURUSD": (forwards[:, 1], euro),
        "EURGBP": (
            forwards[:, 1] / forwards[:, 0],
            np.sqrt(pound**2 + euro**2 - 2 * _CORRELATIONS * pound * euro),
        ),
    }
    lines = ["asset,expiry,type,strike,price"]
    for name, (curve, volatilities) in pairs.items():
        for expiry, forward in zip(_EXPIRIES, curve, strict=True):
            deviations = volatilities * np.sqrt(expiry)
            lines.append(f"{name},{expiry:g},forward,,{forward:.8f}")
            for strike in np.round(forward * np.exp(_STRIKES * (_CHANCES @ deviations)), 4):
                d1 = np.log(forward / strike) / deviations + deviations / 2
                price = _CHANCES @ (forward * ndtr(d1) - strike * ndtr(d1 - deviations))
                lines.append(f"{name},{expiry:g},call,{strike:.4f},{price:.8f}")
    return "\n".join(lines) + "\n"


def fx_paths(count: int, seed: int) -> Floats:
    """Paths `[count, date, asset]` of GBPUSD and EURUSD in the model, whose prices any bounds must hold."""
    rng = np.random.default_rng(seed)
    regime = rng.choice(len(_CHANCES), size=count, p=_CHANCES)
    first, other = rng.standard_normal((2, count, len(_EXPIRIES)))
    correlation = _CORRELATIONS[regime, None]
    shocks = np.stack([first, correlation * first + np.sqrt(1 - correlation**2) * other], axis=-1)
    steps = _VOLATILITIES[regime, None] * np.sqrt(np.diff(_EXPIRIES, prepend=0))[:, None]
    return _forwards() * np.exp(np.cumsum(steps * shocks - steps**2 / 2, axis=1))


def _forwards() -> Floats:
    return _SPOTS * np.exp(np.outer(_EXPIRIES, _CARRY_RATES))


if __name__ == "__main__":
    print(fx_sample(), end="")
