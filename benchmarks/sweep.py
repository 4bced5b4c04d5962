"""A sweep of four jobs on two workers against one, and one run on two processes against one.

    python benchmarks/sweep.py [OVERRIDE ...]

Targets, on two idle cores: 1.4 times the throughput, and lower bounds within 0.004 of each other.
A miss gives exit status 1. Times are the wall clock of the whole command.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TRAIN = Path(__file__).parents[1] / "train.py"
LEAST_GAIN = 1.4
MOST_APART = 0.004


def run(*overrides: str) -> tuple[float, list[float]]:
    """The seconds that the spread's lower bound takes, and each job's `hedge_price`."""
    with tempfile.TemporaryDirectory() as folder:
        settings = ["experiment=spread", "bound=lower", "trainer.enable_progress_bar=false", *sys.argv[1:]]
        line = [sys.executable, str(TRAIN), *overrides, *settings, f"hydra.run.dir={folder}"]
        started = time.perf_counter()
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - started
        results = sorted(Path(folder).rglob("result.json"))
        return seconds, [json.loads(file.read_text())["lower"]["hedge_price"] for file in results]


def main() -> int:
    sweep = ["--multirun", "seed=0,1,2,3", "hydra/launcher=joblib"]
    (serial, prices), (parallel, again) = (run(*sweep, f"hydra.launcher.n_jobs={n}") for n in (1, 2))
    gain = serial / parallel
    print(
        f"four jobs: {serial:.1f} s on one worker, {parallel:.1f} s on two: {gain:.2f} times the throughput"
    )
    print(f"the same answers on both: {prices == again}")
    seconds, (together,) = run("trainer.devices=2", "seed=0")
    print(f"hedge_price: {prices[0]:.5f} on one process, {together:.5f} on two ({seconds:.1f} s)")
    return int(gain < LEAST_GAIN or prices != again or abs(together - prices[0]) > MOST_APART)


if __name__ == "__main__":
    sys.exit(main())
