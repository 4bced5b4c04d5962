"""Turn whatever the user gave as a payoff into a function that has been tried across the support."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from mmot_nn.errors import InputError
from mmot_nn.markets.marginals import Marginals
from mmot_nn.markets.market import Floats, Market
from mmot_nn.payoffs.base import Payoff, PayoffFunction
from mmot_nn.payoffs.formula import Formula

_PROBES = 1021  # a prime, and so unlikely to equal the number of dates or assets


def resolve(payoff: PayoffFunction | Payoff | str, market: Market) -> PayoffFunction:
    """Check a function, a library payoff or a formula on paths across the market's support.

    The result maps paths `[..., date, asset]`, in float32 or float64, to `[...]` in the same precision, and
    leaves them unchanged. It has no gradient where the payoff has none.

    Raises:
        InputError: If the payoff fails, has the wrong shape, is not finite, or is no function of the path.
    """
    function = Formula(payoff) if isinstance(payoff, str) else payoff
    function = function.bind(market) if isinstance(function, Payoff) else function
    if isinstance(function, type):
        raise InputError(f"The payoff is the class {function.__name__}; call it with the contract's terms.")
    if not callable(function):
        raise InputError(f"A payoff is a function, a library payoff or a formula, not {function!r:.60}.")
    with torch.inference_mode(False), torch.random.fork_rng(devices=[]):
        paths = torch.from_numpy(_probes(market))
        adapted = _adapt(function, paths, market)
        _require_finite(adapted(paths), paths, market)
        _require_pathwise(adapted, paths, market)
        return adapted if _differentiable(adapted, paths) else replace(adapted, detach=True)


@dataclass(frozen=True)
class _Adapted:
    """A function with the allowances that it needs: a fixed precision, a copy to write on, no autograd."""

    function: PayoffFunction
    precision: torch.dtype | None
    copy: bool
    detach: bool = False

    def __call__(self, paths: Tensor) -> Tensor:
        given = paths.detach() if self.detach else paths
        given = given if paths.ndim == 3 else given.reshape(-1, *paths.shape[-2:])
        paid = self.function(given.to(self.precision or paths.dtype, copy=self.copy).contiguous())
        return paid.to(paths.dtype).reshape(paths.shape[:-2])


def _probes(market: Market) -> Floats:
    """Paths `[n, date, asset]`: the forwards, corners, faces, prices of 0, and the interior."""
    random = np.random.default_rng(0)
    low, high = market.support[..., 0], market.support[..., 1]
    shape = (_PROBES, *market.shape)
    inside = low + (high - low) * random.random(shape)
    special = np.choose(random.integers(3, size=shape), [low, high, np.clip(0.0, low, high)])
    paths = np.where(random.random(shape) < np.linspace(-0.5, 1.5, _PROBES)[:, None, None], special, inside)
    paths[0], paths[-2], paths[-1] = np.clip(market.forwards, low, high), low, high
    if isinstance(market, Marginals):
        for date, asset in np.ndindex(market.shape):
            if (atoms := market.laws[date][asset].atoms) is not None:
                above = np.searchsorted(atoms, paths[:, date, asset])
                paths[:, date, asset] = atoms[np.minimum(above, len(atoms) - 1)]
    return paths


def _adapt(function: PayoffFunction, paths: Tensor, market: Market) -> _Adapted:
    """Find the precisions in which the function works, and whether it writes on its input."""
    results, errors, writes = {}, [], False
    for dtype in (torch.float64, torch.float32):
        given = paths.to(dtype, copy=True)
        try:
            paid = function(given)
        except Exception as error:
            errors.append(error)
            continue
        results[dtype] = _require_shape(paid, paths)
        writes |= given._version > 0 or not torch.equal(given, paths.to(dtype))
    if not results:
        raise InputError(
            f"The payoff raised {type(errors[0]).__name__}: {errors[0]}\nIt was given a tensor "
            f"[path, date, asset] of shape {list(paths.shape)}{_culprit(function, paths, market)}."
        ) from errors[0]
    both = len(results) == 2 and bool(results[torch.float32].isfinite().all())
    return _Adapted(function, None if both else next(iter(results)), writes)


def _culprit(function: PayoffFunction, paths: Tensor, market: Market) -> str:
    """Name a path on which the function fails alone, or say that it cannot take a batch."""
    for path in paths:
        try:
            function(path[None].clone())
        except Exception:
            return f", and fails on the path {_show(path, market)}"
    return ". It works on one path at a time, but has to take a batch: use torch.where for `if`"


def _require_shape(paid: object, paths: Tensor) -> Tensor:
    if not isinstance(paid, Tensor):
        raise InputError(f"The payoff must return a torch tensor, but returned a {type(paid).__name__}.")
    if paid.shape != paths.shape[:1]:
        raise InputError(
            f"The payoff has the wrong shape: paths [path, date, asset] of shape {list(paths.shape)} must "
            f"give [{len(paths)}], one number each, but gave {list(paid.shape)}. x[..., -1, 0] is the first "
            "asset at the last date."
        )
    if paid.is_complex():
        raise InputError("The payoff must return real numbers, but returned complex ones.")
    return paid


def _require_finite(paid: Tensor, paths: Tensor, market: Market) -> None:
    if paid.isfinite().all():
        return
    index = int((~paid.isfinite()).nonzero()[0])
    advice = " If a price of 0 is the cause, cap the payoff or start the support above 0."
    fault = "NaN" if paid[index].isnan() else "infinite"
    raise InputError(
        f"The payoff is {fault} on the path {_show(paths[index], market)}. "
        f"It must be finite on the whole support.{advice if (paths[index] == 0).any() else ''}"
    )


def _require_pathwise(function: _Adapted, paths: Tensor, market: Market) -> None:
    """Refuse a function that is random or mixes paths, as a mean over the wrong axis does."""
    whole, picked = function(paths).detach(), torch.arange(len(paths) // 4, 0, -2)
    try:
        part = function(paths[picked]).detach()
    except Exception as error:
        raise InputError(
            f"The payoff works on {len(paths)} paths but not on {len(picked)}: {error}"
        ) from error
    same = torch.isclose(part, whole[picked], rtol=1e-4, atol=1e-5 * float(whole[picked].abs().max()))
    if not same.all():
        first = int((~same).nonzero()[0])
        raise InputError(
            f"The payoff gave {whole[picked][first]:.6g} and then {part[first]:.6g} on the path "
            f"{_show(paths[picked][first], market)}. It must depend on that path alone: no random numbers, "
            "and no sum, mean or extreme over the batch."
        )


def _differentiable(function: _Adapted, paths: Tensor) -> bool:
    """Whether autograd can run through it. It cannot through NumPy, or through some writes in place."""
    given = paths[:8].clone().requires_grad_()
    try:
        with torch.enable_grad():
            if (paid := function(given)).requires_grad:
                torch.autograd.grad(paid.sum(), given, allow_unused=True)
    except (RuntimeError, TypeError):
        return False
    return True


def _show(path: Tensor, market: Market) -> str:
    cells = [
        f"{market.assets[asset]}[{market.dates[date]}] = {path[date, asset]:.6g}"
        for date, asset in np.ndindex(market.shape)
    ]
    return ", ".join(cells if len(cells) <= 24 else [*cells[:8], "…", *cells[-16:]])
