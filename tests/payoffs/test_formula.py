import random

import pytest
import torch

from mmot_nn.errors import InputError
from mmot_nn.payoffs import Autocallable, Formula
from mmot_nn.payoffs.syntax import MAX_DEPTH

CONSTANTS = {"spot": {"B": 50, "A": 100}, "past": [80, 110], "steps": [100, 100, 80], "K": 95}


@pytest.mark.parametrize(
    ("text", "paid"),
    [
        ("A - B - 10", 20),
        ("-2^2 + 2**3^2 / 4 / 2 + 2^-1", 60.5),
        ("(1 − min(A / 100, B / 50))⁺ × 50%", 0.05),
        ("A[2027-06-18] + B[first] + A[-3] + B[2]", 315),
        ("MAX(mean(B[:]) - 50, 0) * 3", 5),
        ("(sum(A[:]) + sum(past)) / 5", 100),
        ("sum(abs(A[2..] - A[..-2]))", 50),
        ("sum(max(A[:] - steps, 0))", 30),
        ("min(assets[:] / spot)", 0.8),
        ("sum(min(assets[:] / spot, over=assets))", 2.8),
        ("sum(max(assets[:], over=dates))", 180),
        ("max([A, B] / spot) + mean(A, B, 0)", 51.2),
        ("prod(assets) + prod(B[2..])", 8700),
        ("1 if 80 < A < K else 2", 1),
        ("1 if 80 < A < 85 else 2 if not B > 70 and A == 90 else 3", 2),
        ("any(A[:] >= 120) + 2 * all(B[:] > 40) + 4 * (A < 0 or B != 0)", 5),
        ("where(A > B, clip(A, 0, 70), 0) + sqrt(exp(log(4)))", 72),
        ("pay(A[first], 2027-06-18) + pay(8, -3)", 122.5),
    ],
)
def test_values(text, paid, market, path):
    assert Formula(text, CONSTANTS).bind(market)(path.expand(4, 3, 2)).tolist() == pytest.approx([paid] * 4)


def test_a_note_written_out_matches_the_library(market, paths):
    text = """pay(1.1, 1) if W[1] >= 1 else pay(1.2, 2) if W[2] >= 1
              else 1.3 if W[3] >= 1 else 1 if W[3] >= 70% else W[3]"""
    formula = Formula(text, {"spot": CONSTANTS["spot"], "W": "min(assets[:] / spot, over=assets)"})
    note = Autocallable(spots=CONSTANTS["spot"], coupon=0.1, barrier=0.7)
    torch.testing.assert_close(formula.bind(market)(paths), note.bind(market)(paths))


def test_gradients(market, paths):
    function = Formula("max(mean(A[:]) - B[1], 0) + min(assets[:]) * abs(A - B)^0.5").bind(market)
    assert torch.autograd.gradcheck(function, paths[:5].requires_grad_())


@pytest.mark.parametrize(
    ("assets", "text"),
    [(("BRK.B", "^SPX"), "BRK.B^1 - ^SPX[last]"), (("EUR/USD", "7203"), "`EUR/USD` - '7203'[3]")],
)
def test_names_that_are_not_identifiers(assets, text, make_market, path):
    assert Formula(text).bind(make_market(assets))(path) == 30


def test_a_number_is_never_silently_a_position_or_a_ticker(make_market, path):
    market = make_market(("A", "7203"), ("0.5", "1.0", "2.0"))
    assert Formula("A[1] + sum(A[0.5..1])").bind(market)(path) == 340
    for text, cause in [("A[3]", "no date '3'"), ("A - 7203", "'7203' for the asset")]:
        with pytest.raises(InputError, match=cause):
            Formula(text).bind(market)


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("max(A - K, 0", 13, "formula ends"),
        ("A + spott", 5, "Did you mean 'spot'"),
        ("1 + maks(A, B)", 5, "Did you mean 'max'"),
        ("2 A", 3, "expected an operator"),
        ("A = 1", 3, "equality is =="),
        ("A[2028-01-01]", 3, "no date"),
        ("sum(A[:-1])", 7, "both ends"),
        ("A[:] - K", 1, "runs over dates"),
        ("mean(A)", 1, "of one number"),
        ("sum(A[:] - past)", 10, "2 dates and the other over 3"),
        ("sum(assets[:] * past)", 15, "by asset name"),
        ("min([B, A] / spot)", 12, "pairs A with B"),
        ("mean(A[:], 90)", 1, "reduce each series"),
        ("pay(A, first)", 1, "not known until 2027-12-17"),
        ("A + 1 / 0", 7, "no finite value"),
        ("A - 2027-01-15", 5, "goes in brackets"),
        ("__import__('os')", 1, "no function"),
        ("A; B", 2, "no meaning"),
    ],
)
def test_errors_point_at_the_place(text, column, cause, market):
    with pytest.raises(InputError, match=cause) as caught:
        Formula(text, CONSTANTS).bind(market)
    assert str(caught.value).splitlines()[-2:] == [f"    {text}", " " * (3 + column) + "^"]


def test_long_and_deep_formulas_work_up_to_the_limits(market, path):
    assert Formula("+".join(["A"] * 3000)).bind(market)(path) == 270_000
    steps = " else ".join(f"{n} if A < {n}" for n in range(200))
    assert Formula(f"{steps} else 0").bind(market)(path) == 91
    depth = MAX_DEPTH - 1
    assert Formula("max(0, 0 or 1 and 0 < 1 + 1 * " * depth + "A" + ")" * depth).bind(market)(path) == 1
    for text in ("(" * 500 + "A" + ")" * 500, "-" * 500 + "A", "A^" * 500 + "A", "not " * 500 + "A"):
        with pytest.raises(InputError, match="nested more than"):
            Formula(text)
    with pytest.raises(InputError, match="the limit is"):
        Formula("A+" * 20_000 + "A")


def test_random_text_is_refused_or_gives_one_number_a_path(market, paths):
    generator = random.Random(0)
    leaves = [
        "A",
        "B[:]",
        "A[2..]",
        "assets",
        "assets[:]",
        "spot",
        "past",
        "steps",
        "K",
        "0",
        "K[1]",
        "",
        "]",
    ]
    forms = ["{} + {}", "{} < {}", "{} ^ {}", "max({}, {})", "sum({})", "any({})", "prod({}, over=dates)"]
    forms += ["[{}, {}]", "pay({})", "pay({}, {})", "{} if {} else {}", "clip({}, {}, {})", "mean({}, {})"]

    def draw(depth):
        if depth == 0 or generator.random() < 0.3:
            return generator.choice(leaves)
        return generator.choice(forms).format(*(draw(depth - 1) for _ in range(3)))

    accepted = 0
    for _ in range(1500):
        try:
            function = Formula(f"sum({draw(2)})", CONSTANTS).bind(market)
        except InputError:
            continue
        accepted += 1
        assert function(paths[:7]).shape == (7,)
    assert accepted > 200
