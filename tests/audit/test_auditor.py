"""The audit, on hedges that are written down and not trained."""

import numpy as np
import pytest
import torch
from scipy.stats import norm, uniform

from mmot_nn import Marginals, read_quotes
from mmot_nn.audit.auditor import Auditor
from mmot_nn.audit.rebuy import rebuy
from mmot_nn.errors import SolverError
from mmot_nn.hedges.book import Book
from mmot_nn.hedges.dynamic import Dynamic, Outline
from mmot_nn.hedges.knots import Knots
from mmot_nn.hedges.static import Portfolio
from mmot_nn.hedges.strategy import Strategy
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task

BOX = [[uniform(-1, 2)] * 2, [uniform(-2, 4)] * 2]


def product(x):
    return x[..., -1, 0] * x[..., -1, 1]


def sound(payoff=product, laws=BOX, dent=lambda x: 0 * x):
    """(x₁² + x₂²) / 2 on the last date, which covers x₁·x₂ at the least cost, less a `dent` in each price."""
    task = Task(Marginals(laws), payoff, upper=True, martingale=True)
    knots = Knots(task, 401)
    x = task.frame.restore_table(knots.points)
    values = x**2 / 2 * (np.arange(len(x)) == len(x) - 1)[:, None, None] - dent(x)
    quantities = knots.replicate(torch.tensor(values / task.frame.unit))
    return task, Strategy(Portfolio(knots.book, quantities), None)


def certify(task, strategy, **options):
    return Auditor(task, seed=0, effort=0.5, **options).certify(strategy)


def surplus(certificate, paths):
    paths = torch.as_tensor(paths, dtype=torch.float64)
    return certificate.hedge(paths) - certificate.task.function(paths)


def test_a_sound_hedge_keeps_its_price():
    certificate = certify(*sound())
    assert 4 / 3 <= certificate.hedge_price <= 4 / 3 + 1e-4
    assert certificate.audit.settled and certificate.audit.method == "search"
    assert (certificate.audit.tail_mass, certificate.audit.tail_cost) == (0, 0)


def test_a_small_dent_in_the_hedge_is_found_and_paid_for():
    def dent(x):
        return 0.004 * (np.abs(x - 0.37) < 0.004) * np.array([[0, 0], [1, 0]])[..., None]

    certificate = certify(*sound(dent=dent))
    line = torch.linspace(0.3, 0.45, 3001)[:, None, None].expand(-1, 2, 2)
    assert 0 <= surplus(certificate, line).min() < 1e-4
    assert certificate.hedge_price == pytest.approx(4 / 3 + 0.004, abs=2e-4)


def test_a_shortfall_behind_jumps_is_found():
    def payoff(x):
        inside = (x[..., 0, 0] > 0.9) & (x[..., 0, 1] < -0.8) & (x[..., 1, 0] - x[..., 1, 1] >= 0.3)
        return product(x) + 0.1 * inside

    certificate = certify(*sound(payoff))
    brink = [[[0.9 + 1e-9, -0.8 - 1e-9], [x + 0.3 + 1e-9, x]] for x in np.linspace(-2, 1.69, 2000)]
    assert surplus(certificate, brink).min() > -1e-4  # the hedge as written is 0.055 short there
    assert certificate.hedge_price < 4 / 3 + 0.056


def test_a_shortfall_in_a_tail_is_covered_by_options_and_not_by_cash():
    certificate = certify(*sound(laws=[[norm(), norm()]], dent=lambda x: 0.5 * np.maximum(x - 3.5, 0)))
    corner = certificate.task.market.support[None, ..., 1]
    assert surplus(certificate, corner) >= 0
    assert 1 <= certificate.hedge_price < 1.003
    assert certificate.audit.tail_mass == pytest.approx(4e-5, rel=0.01)
    assert certificate.audit.tail_cost > 0


def test_a_payoff_that_is_undefined_beyond_the_box_has_no_tail_cost():
    task, strategy = sound(lambda x: (x[..., 0, 0] + 4.3).log(), laws=[[norm(), norm()]])
    assert certify(task, strategy).audit.tail_cost is None


def test_a_small_discrete_market_is_tried_on_every_path():
    laws = [[[-1.0, 1]] * 2, [[-2.0, 0, 0, 2]] * 2]
    certificate = certify(*sound(laws=laws))
    assert (certificate.audit.method, certificate.audit.rounds) == ("every path", 0)
    assert certificate.hedge_price == pytest.approx(2, abs=1e-5)


def test_cash_alone_is_taken_where_it_does_better():
    task, strategy = sound(lambda x: -product(x).relu())
    strategy = Strategy(Portfolio(strategy.static.book, strategy.static.quantities() / 50), None)
    assert certify(task, strategy).hedge_price == pytest.approx(0, abs=1e-5)


def test_a_hedge_that_cash_beats_from_the_start_is_not_searched():
    class Counted(Dynamic):
        calls = 0

        def __init__(self, outline):
            super().__init__()

        def forward(self, z):
            Counted.calls += 1
            return torch.full_like(z, 0.05)

    task, strategy = sound(lambda x: -product(x).relu())
    static = Portfolio(strategy.static.book, strategy.static.quantities() / 50)
    certificate = certify(task, Strategy(static, Counted(Outline.of(task))))
    assert certificate.strategy.dynamic is None and certificate.audit.settled
    assert Counted.calls < 10


def test_a_model_exposes_what_no_search_could_find():
    needle = torch.tensor([[[0.123, -0.456], [0.789, 0.789]]], dtype=torch.float64)
    task, strategy = sound(lambda x: product(x) + 0.5 * ((x - needle[0]).abs().amax((-1, -2)) < 1e-9))
    auditor = Auditor(task, seed=0, effort=0.2)
    missed = auditor.certify(strategy)
    assert surplus(missed, needle) < -0.49
    mended = auditor.confront(missed, needle.numpy(), 0.0)
    assert surplus(mended, needle) >= 0 and mended.audit.corrected_by_model
    barely = mended.hedge_price + 1e-5
    assert auditor.confront(mended, needle.numpy(), barely).hedge_price >= barely
    with pytest.raises(SolverError, match="One of the two is wrong"):
        auditor.confront(mended, needle.numpy(), 5.0)


def test_an_audit_that_still_gains_says_so_and_adds_a_margin():
    def rugged(x):
        return product(x) + (torch.sin(400 * x) * torch.cos(170 * x.flip(-2))).sum((-1, -2))

    laws = [[uniform(-a, 2 * a)] * 2 for a in (1, 1.2, 1.4, 1.6, 2)]
    audit = (
        Auditor(sound(rugged, laws)[0], seed=0, effort=0.1, rounds=3).certify(sound(rugged, laws)[1]).audit
    )
    assert not audit.settled
    assert audit.margin >= audit.late_gain > 0


def test_holdings_that_see_the_future_get_no_price():
    class Prophet(Dynamic):
        def __init__(self, outline):
            super().__init__()

        def forward(self, z):
            return z.flip(0)

    task, strategy = sound(laws=[[uniform(-a, 2 * a)] * 2 for a in (1, 1.5, 2)])
    with pytest.raises(SolverError, match="Prophet up to date 1 depend on later prices"):
        certify(task, Strategy(strategy.static, Prophet(Outline.of(task))))


def test_weights_that_are_not_finite_get_no_price():
    with pytest.raises(SolverError, match="diverged"):
        certify(*sound(dent=lambda x: np.nan * x))


def test_buying_again_takes_the_cheaper_quotes_for_the_same_curve(tmp_path):
    rows = ["forward,,100,100", "call,90,12,16", "put,90,3,3.2", "call,110,3.5,3.7", "put,110,12,16"]
    file = tmp_path / "quotes.csv"
    file.write_text("asset,expiry,type,strike,bid,ask\n" + "".join(f"A,1,{row}\n" for row in rows))
    task = Task(read_quotes(file), lambda x: x[..., 0, 0], upper=True, martingale=True)
    book = Book(task.market.instruments, task.frame)
    dear = Strategy(Portfolio(book, torch.tensor(1.0 * (book.instruments.ask == 16))), None)
    cheap = rebuy(task, dear)
    z = task.draws.box(500, Random(0, dtype=torch.float64))
    costs = [
        float(held.static.price() - (held(z) - dear(z)).min()) * book.scales[0] for held in (dear, cheap)
    ]
    assert costs == pytest.approx([32, 13.2 + 13.7])
