"""Plot time, memory and error against assets and dates, on the covariance payoff's upper bound.

    python benchmarks/scaling.py PICTURE.png [OVERRIDE ...]

Every size trains for the same number of steps and has the same rounds of audit at most, so that times
compare. Each runs in a process of its own.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

from bounds import peak_megabytes, row
from cases import covariance
from matplotlib.figure import Figure

import mmot_nn

SETTINGS = ["training.steps=1000", "audit.rounds=4", "lp.enabled=false", "trainer.enable_progress_bar=false"]
SERIES = {
    "assets (2 dates)": {assets: ("uniform", assets, 2) for assets in (3, 10, 30, 100)},
    "dates (2 assets)": {dates: ("uniform", 2, dates) for dates in (4, 12, 52)},
}
MEASURES = "seconds", "peak memory, MB", "error, %"


def measure(size: tuple[str, int, int], overrides: list[str]) -> tuple[float, float, float]:
    market, payoff, truth = covariance(*size)
    started = time.perf_counter()
    bound = mmot_nn.solve(market, payoff, bound="upper", overrides=[*SETTINGS, *overrides]).upper
    return time.perf_counter() - started, peak_megabytes(), 100 * (bound.hedge_price / truth - 1)


def main(picture: str, *overrides: str) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    row("assets", "dates", *MEASURES)
    row(*["---"] * 5)
    for panels, (label, sizes) in zip(figure.subplots(2, 3), SERIES.items(), strict=True):
        measured = []
        for size in sizes.values():
            with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
                measured.append(pool.submit(measure, size, list(overrides)).result())
            row(*size[1:], *(f"{value:.3g}" if value < 100 else f"{value:.0f}" for value in measured[-1]))
        for panel, name, values in zip(panels, MEASURES, zip(*measured, strict=True), strict=True):
            panel.plot(list(sizes), values, marker="o")
            panel.set(xlabel=label, ylabel=name, xlim=(0, None), ylim=(0, 1.1 * max(values)))
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
