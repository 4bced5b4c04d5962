import csv
import json
from types import SimpleNamespace

import pytest
from PIL import Image
from tensorboard import context
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.plugins.hparams import backend_context

from mmot_nn.app import outcomes, sweep_plot

FRAGILE = """\
import os, signal
from mmot_nn.training.samplers import Box

def box(task, edge):
    if edge == 0.2 and not os.path.exists("mended"):
        os.kill(os.getpid(), signal.SIGKILL)
    return Box(task, edge)
"""


def table(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def finish(process):
    output, errors = process.communicate()
    assert "Traceback" not in errors
    return process.returncode, output


def test_a_parallel_sweep_outlives_its_failed_jobs_and_resumes(start, small_problem, quick, tmp_path):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    folder = tmp_path / "my sweep"
    settings = [
        f"problem={small_problem}",
        *quick,
        "bound=upper",
        "sampler=box",
        "sampler._target_=fragile.box",
    ]
    parallel = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", f"hydra.sweep.dir={folder}"]
    status, output = finish(start("-m", *settings, "sampler.edge=0.2,0.1", "seed=0,-1", *parallel))
    assert status == 1 and "1 of 4 jobs finished" in output
    rows = table(folder)
    assert [(row["sampler.edge"], row["seed"]) for row in rows[1:3]] == [("0.2", "-1"), ("0.1", "0")]
    assert "SIGKILL" in rows[0]["error"] and "seed: -1" in rows[1]["error"] and not rows[2]["error"]
    done = folder / rows[2]["folder"] / "result.json"
    assert float(rows[2]["upper_hedge_price"]) == json.loads(done.read_text())["upper"]["hedge_price"]
    assert f"{float(rows[2]['upper_hedge_price']):.6g}" in output

    written = done.stat().st_mtime_ns
    (tmp_path / "mended").touch()
    status, output = finish(start(f"resume={folder}", "hydra.launcher.n_jobs=1", cwd=small_problem.parent))
    assert status == 2 and "2 of 4 jobs finished" in output
    assert done.stat().st_mtime_ns == written
    assert Image.open(folder / "sweep.png").width > 400

    runs = plugin_event_multiplexer.EventMultiplexer().AddRunsFromDirectory(str(folder)).Reload()
    provider = data_provider.MultiplexerDataProvider(runs, str(folder))
    view, request = backend_context.Context(SimpleNamespace(data_provider=provider)), context.RequestContext()
    compared = view.experiment_from_metadata(
        request,
        "",
        True,
        view.hparams_metadata(request, ""),
        view.hparams_from_data_provider(request, "", None),
    )
    assert [info.name for info in compared.hparam_infos if info.differs] == ["sampler.edge"]
    assert "upper/hedge_price" in {info.name.tag for info in compared.metric_infos}

    assert finish(start("-m", *settings, "seed=3,4", *parallel)) == (2, "")


def test_submitit_runs_the_jobs(start, small_problem, quick, tmp_path):
    swept = ["bound=upper,lower", "hydra/launcher=submitit_local", "hydra.sweep.dir=out"]
    assert finish(start("--multirun", f"problem={small_problem}", *quick, *swept))[0] == 0
    upper, lower = table(tmp_path / "out")
    assert float(lower["lower_hedge_price"]) < float(upper["upper_hedge_price"])
    assert not upper["lower_hedge_price"]


def test_settings_stay_text_in_the_table(tmp_path, capsys):
    for job, text in enumerate(["'=1+1'", "-2"]):
        outcomes.Outcome(job=job, overrides=[f"payoff.text={text}"]).write(tmp_path / str(job))
    assert outcomes.conclude(tmp_path) == 1
    assert [row["payoff.text"] for row in table(tmp_path)] == ["'=1+1", "-2"]


def test_the_plot_shows_the_mean_and_range_over_seeds():
    def row(p, seed, price):
        blank = dict.fromkeys(["lower_hedge_price", "upper_lp_value"])
        return {"p": p, "seed": seed, "upper_hedge_price": price, **blank}

    rows = [row("2", "0", 5.0), row("2", "1", 7.0), row("0.5", "0", 1.0), row("0.5", "1", 1.0)]
    (axes,) = sweep_plot.plot(rows, ["seed", "p"]).axes
    line, _, (bars,) = axes.containers[0]
    assert axes.get_xlabel() == "p"
    assert line.get_xydata().tolist() == [[0.5, 1], [2, 6]]
    assert bars.get_segments()[1][:, 1] == pytest.approx([5, 7])
