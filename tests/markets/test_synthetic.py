import numpy as np

from mmot_nn.markets.reading import read_quotes
from mmot_nn.markets.synthetic import FX_SAMPLE, fx_paths, fx_sample


def test_the_shipped_sample_is_the_generated_one():
    assert FX_SAMPLE.read_text("utf-8") == fx_sample()


def test_the_models_paths_are_a_martingale_that_prices_the_sample():
    market = read_quotes(FX_SAMPLE, crosses={"EURGBP": "EURUSD/GBPUSD"}, support_multiples=(0.5, 1.5))
    assert (market.assets, len(market.instruments), market.changes) == (("GBPUSD", "EURUSD"), 87, ())
    paths = fx_paths(100_000, seed=0)
    gains = (paths[:, 1:] - paths[:, :-1] * market.carry) * (paths[:, :-1] > market.forwards[:-1])
    for misses in (market.instruments.payments(paths) - market.instruments.ask, gains):
        assert (np.abs(misses.mean(axis=0)) < 4 * misses.std(axis=0) / np.sqrt(len(paths))).all()
