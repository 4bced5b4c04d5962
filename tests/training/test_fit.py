import os
import threading
from functools import partial

import pytest
import torch

from mmot_nn.app.config import compose, plain
from mmot_nn.app.parts import hedge_module
from mmot_nn.audit.auditor import Auditor
from mmot_nn.errors import InputError
from mmot_nn.task.random import Random
from mmot_nn.task.task import Task
from mmot_nn.training.fit import Plan, fit
from mmot_nn.training.monitor import EarlyStop
from mmot_nn.training.samplers import Batch, Sampler

TWO = (torch.device("cpu"),) * 2


@pytest.fixture
def train(small_market, quick):
    def run(*overrides, sampler=None, watch=print, **plan):
        task = Task(small_market, lambda x: (x[..., -1, 0] - x[..., -1, 1]) ** 2, upper=True, martingale=True)
        module = hedge_module(plain(compose([*quick, *overrides])), task)
        module.sampler = sampler(task) if sampler else module.sampler
        return module, fit(
            module, Auditor(task, seed=0), Plan(options={"log_every_n_steps": 10}, **plan), watch
        )

    return run


def weights(module):
    return torch.nn.utils.parameters_to_vector(module.parameters())


def test_two_ranks_minimise_the_same_objective_as_one(train):
    class Shared(Sampler):
        """One batch for all, of which each rank takes its part."""

        def __call__(self, size, landscape, gamma, random):
            rank = torch.distributed.get_rank() if torch.distributed.is_initialized() else 0
            z = self.task.draws.product(64, Random(1))[..., rank * size : (rank + 1) * size]
            return Batch(z, torch.full([size], 1 / size))

    descent = ["optimizer._target_=torch.optim.SGD", "~optimizer.betas", "optimizer=adam", "gamma.end=10"]
    environment = dict(os.environ)
    one, _ = train(*descent, sampler=Shared)
    two, _ = train(*descent, sampler=Shared, devices=TWO)
    assert torch.allclose(weights(one), weights(two), atol=1e-5)
    assert two.trace.estimate() == pytest.approx(one.trace.estimate(), abs=1e-5)
    assert dict(os.environ) == environment and not torch.distributed.is_initialized()


def test_ranks_draw_their_own_paths_and_resume_with_them(train, tmp_path):
    def interrupt(reading):
        if reading.step == 20:
            raise KeyboardInterrupt

    plan = {"devices": TWO, "checkpoint": tmp_path / "upper.ckpt", "checkpoint_seconds": 0}
    with pytest.raises(KeyboardInterrupt):
        train(watch=interrupt, **plan)
    first, second = (rank["sampler"]["pool"] for rank in torch.load(plan["checkpoint"])["ranks"])
    assert first.shape == second.shape and not torch.equal(first, second)
    seen = []
    resumed, _ = train(watch=seen.append, **plan)
    assert seen[0].step == 20
    assert torch.equal(weights(resumed), weights(train(devices=TWO)[0]))


def test_work_that_cannot_be_sent_is_refused(train):
    with pytest.raises(InputError, match="cannot be sent to another process"):
        train(sampler=lambda task: partial(print, threading.Lock()), devices=TWO)


def test_the_best_glance_keeps_its_weights(train):
    rising = ["learning_rate.start=0.01", "learning_rate.end=3", "learning_rate.fade=0"]
    module, monitor = train("trainer.max_steps=110", *rising)
    assert min(monitor.costs) < monitor.costs[-1]
    module.strategy.load_state_dict(monitor.best)
    assert Auditor(module.task, seed=0).glance(module.strategy, None)[0] == pytest.approx(min(monitor.costs))


@pytest.mark.parametrize(
    ("costs", "estimate", "stops"),
    [
        ([2, 1, 1, 1.005, 0.995], 0.98, True),
        ([2, 1, 1, 1, 0.98], 0.98, False),  # still gaining
        ([2, 1, 1, 1, 1], 0.9, False),  # flat, but a larger γ will close the gap
        ([1, 1, 1], 1, False),  # too soon to tell
    ],
)
def test_an_early_stop_needs_a_flat_cost_that_has_met_the_estimate(costs, estimate, stops):
    assert EarlyStop(patience=3, tolerance=0.01, gap=0.03).reached(costs, estimate) is stops
