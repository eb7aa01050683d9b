import json

import pytest
from typer.testing import CliRunner

from trimtab.errors import InputError
from trimtab_cli.main import app
from trimtab_sim.papers.reproduce.experiment import Run, perform
from trimtab_sim.papers.reproduce.registry import EXPERIMENTS

SOLVE = (
    "solve --servers 8 --arrival-rate 6 --service-rate 1 --startup-rate 0.2 --stock 2 --idle 1 --expiration-rate 0.1"
)
NSGD = [name for name, entry in EXPERIMENTS.items() if entry.summary.startswith("NSGD")]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trimtab(line):
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_solve_gives_the_five_means():
    expected = {
        "mean_idle": 1.7928498,
        "mean_busy": 5.139116,
        "mean_starting": 0.89642491,
        "mean_blocked": 0.2177338,
        "p_reject": 0.14348067,
    }
    assert json.loads(trimtab(f"{SOLVE} --json")) == pytest.approx(expected)
    assert "0.14348067" in trimtab(SOLVE)


def test_the_rejection_weight_is_per_request():
    result = json.loads(trimtab(f"{SOLVE} --weights idle=0,busy=0,starting=0,rejected=10 --no-search --json"))
    assert result["cost"] == pytest.approx(10 * 6 * result["p_reject"])
    assert "best" not in result


def test_the_best_parameters_cost_what_is_said():
    weighed = f"{SOLVE} --weights starting=2,waiting=3"
    result = json.loads(trimtab(f"{weighed} --json"))
    best = result["best"]
    assert best["cost"] <= result["best_stock"]["cost"] <= result["cost"]
    flags = f"--stock {best['stock']} --idle {best['idle']} --expiration-rate {best['expiration_rate']}"
    assert json.loads(trimtab(f"{weighed} {flags} --no-search --json"))["cost"] == best["cost"]
    assert "Best of all three" in trimtab(weighed)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--servers 0", "servers must be at least 1"),
        ("--servers 100000", "the limit is 80 servers"),
        ("--arrival-rate 0", "arrival rate must be a positive"),
        ("--service-rate -1", "service rate must be a positive"),
        ("--startup-rate nan", "startup rate must be a positive"),
        ("--expiration-rate inf", "expiration rate must be a positive"),
        ("--expiration-rate 1e-300", "between 1e-09 and 1e"),
        ("--stock 9", "stock must be between 0 and the 8 servers"),
        ("--idle nan", "idle must be between 0"),
        ("--weights blocked=1", "idle, busy, starting, waiting, rejected"),
        ("--weights idle=x", "idle must be a number"),
        ("--weights idle=1,idle=2", "given twice"),
        ("--weights waiting=-1", "waiting weight must be between 0"),
        ("--weights idle=0,busy=0,starting=0", "at least one weight"),
    ],
)
def test_solve_names_the_cause_of_a_refusal(flags, cause):
    with pytest.raises(InputError, match=cause):
        trimtab(f"{SOLVE} {flags}")


def test_reproduce_lists_the_experiments():
    assert [line.split()[0] for line in trimtab("reproduce").splitlines()] == list(EXPERIMENTS)
    with pytest.raises(InputError, match=r"(?s)no experiment called 'speed'.*cost-curve"):
        trimtab("reproduce speed")


@pytest.mark.parametrize(("out", "cause"), [("missing/a.png", "not a folder"), ("a.txt", "ending in")])
def test_reproduce_refuses_a_bad_destination_before_it_runs(out, cause):
    with pytest.raises(InputError, match=cause):
        trimtab(f"reproduce rate --out {out}")


@pytest.mark.parametrize("name", NSGD)
def test_each_experiment_gives_a_table_data_and_a_figure(name):
    report = perform(name, Run(quick=True))
    header, lines = report.table()
    assert {len(line) for line in lines} == {len(header)}
    assert json.loads(json.dumps(report.rows, allow_nan=False))
    assert all(axes.lines for axes in report.figure.axes)


def test_reproduce_draws_the_figure_and_repeats_with_its_seed(tmp_path):
    rows = json.loads(trimtab("reproduce rate --quick --seed 3 --json"))["rows"]
    assert (tmp_path / "rate.png").read_bytes().startswith(b"\x89PNG")
    assert perform("rate", Run(3, quick=True)).rows == rows != perform("rate", Run(4, quick=True)).rows


def test_the_chain_is_still_imported_under_its_released_name():
    from trimtab_sim.chain.model import Rule
    from trimtab_sim.chain.training import train

    assert (Rule.__module__, train.__module__) == (
        "trimtab_sim.papers.chain.model",
        "trimtab_sim.papers.chain.training",
    )
