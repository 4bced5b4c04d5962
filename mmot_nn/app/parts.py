"""From a configuration to the parts of one bound."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from hydra.errors import HydraException
from hydra.utils import instantiate

from mmot_nn.app.config import Config
from mmot_nn.errors import InputError, suggestion
from mmot_nn.hedges.dynamic import Outline
from mmot_nn.hedges.piecewise import PiecewiseLinear
from mmot_nn.hedges.quoted import Quoted
from mmot_nn.hedges.static import Static
from mmot_nn.hedges.strategy import Strategy
from mmot_nn.markets.quotes import Quotes
from mmot_nn.task.task import Task
from mmot_nn.training.budget import default_steps
from mmot_nn.training.module import HedgeModule, Recipe
from mmot_nn.training.schedules import Schedule

_NUMBERS = {int: "a whole number", float: "a number"}


def build(config: Config, group: str, *arguments: Any, task: Task | None = None) -> Any:
    """Call the group's `_target_` with `arguments` and its settings, and with `task` if it asks for that."""
    make = maker(config, group)
    asked = {"task": task} if task is not None and "task" in inspect.signature(make).parameters else {}
    try:
        return make(*arguments, **asked)
    except InputError as error:
        if group in ("market", "payoff"):  # these name their own files and keys
            raise
        raise InputError(f"{group}: {error}") from error
    except (TypeError, ValueError, RuntimeError, ArithmeticError, LookupError) as error:
        given = ", ".join(f"{key}={value!r}" for key, value in make.keywords.items())
        raise InputError(f"{group}: {config[group]['_target_']}({given}) cannot be built: {error}") from error


def maker(config: Config, group: str) -> partial[Any]:
    """The group's `_target_`, with its settings bound."""
    try:
        make = instantiate(config[group], _partial_=True, _convert_="all")
    except HydraException as error:
        cause = str(error.__cause__ or error).splitlines()[0]
        raise InputError(f"{group}: {config[group]['_target_']} cannot be loaded: {cause}") from error
    known = inspect.signature(make.func).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        for key in make.keywords.keys() - known.keys():
            raise InputError(f"{group}.{key} is not a setting of this option. {suggestion(key, known)}")
    for key in make.keywords.keys() & known.keys():
        kind, value = known[key].annotation, make.keywords[key]
        if kind in _NUMBERS and (isinstance(value, bool) or not isinstance(value, kind | int)):
            raise InputError(f"{group}.{key}: {value!r} is not {_NUMBERS[kind]}.")
    return make


def static_for_market(task: Task) -> Static:
    """The quoted instruments where there are quotes, else piecewise linear curves."""
    return Quoted(task) if isinstance(task.market, Quotes) else PiecewiseLinear(task)


def hedge_module(config: Config, task: Task) -> HedgeModule:
    """An untrained hedge and its recipe. Its first weights depend on the seed alone."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(config["seed"])
        static = build(config, "static", task)
        dynamic = build(config, "dynamic", Outline.of(task)) if task.trading else None
        sampler = build(config, "sampler", task)
    return HedgeModule(task, Strategy(static, dynamic), sampler, _recipe(config, task), config["seed"])


def _recipe(config: Config, task: Task) -> Recipe:
    usual = config["training"]["steps"] or default_steps(task)
    steps = config["trainer"]["max_steps"] or max(round(config["effort"] * usual), 1)
    optimizer: Callable[..., torch.optim.Optimizer] = partial(build, config, "optimizer")
    return Recipe(
        steps=steps,
        penalty=build(config, "penalty", task=task),
        gamma=_schedule(config, "gamma", task, steps),
        batch_size=_schedule(config, "batch_size", task, steps),
        learning_rate=_schedule(config, "learning_rate", task, steps),
        optimizer=optimizer,
        solve_cash=config["training"]["solve_cash"],
    )


def _schedule(config: Config, group: str, task: Task, steps: int) -> Schedule:
    schedule = build(config, group, task=task)
    try:
        usable = all(0 < schedule(step, steps) < math.inf for step in (0, steps // 2, steps - 1))
    except (TypeError, ArithmeticError):
        usable = False
    if not usable:
        raise InputError(f"{group}: {schedule!r} does not give numbers above 0.")
    return schedule
