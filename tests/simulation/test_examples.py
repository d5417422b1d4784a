"""Small versions of the studies in examples/."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def scores(name, replicates, models, *options):
    arguments = ["--workers", "1", "--replicates", str(replicates), "--models", *models, *options]
    table = example(name)["main"](arguments).scores().set_index("model")
    assert not table["failed"].any()
    return table


def test_paiges_study_shows_the_bias_of_ignoring_strata(capsys):
    table = scores("kenya_simulation", 2, ["Naive", "Direct", "BYM2 uc", "BYM2 UC"])
    ignoring = table.index.isin(["Naive", "BYM2 uc"])
    assert table.loc[ignoring, "bias"].max() < -2 * table.loc[~ignoring, "bias"].abs().max()
    assert table.loc[ignoring, "coverage"].max() < table.loc[~ignoring, "coverage"].min()
    assert "(-59.3)" in capsys.readouterr().out


@pytest.mark.parametrize(("design", "sign"), [([], -1), (["--unstratified"], 1)])
def test_in_kenya_the_naive_bias_has_the_papers_sign_and_weights_remove_it(shared, design, sign):
    kenya = ["--data", str(shared / "data" / "kenya"), *design]
    table = scores("kenya_simulation", 10, ["Naive", "Direct"], *kenya)
    z = table["bias"] / table["bias_se"]
    assert sign * z["Naive"] > 3.5 > abs(z["Direct"])


def test_gaos_study_shows_the_cost_of_ignoring_informative_sampling():
    models = ["Hájek", "reduced SMA bym2", "reduced binomial iid"]
    # Over 12 areas, one fixed sample can favour either estimator, so each replicate has its own.
    table = scores("informative_sampling", 20, models, "--redraw", "both")
    direct, assisted, unit = (row for _, row in table.iterrows())
    assert assisted["rmse"] < direct["rmse"]
    assert unit["coverage"] + 3 * unit["coverage_se"] < 0.9


@pytest.mark.parametrize(
    ("only", "replicates"),
    [
        ("fay-herriot logit bym2", 12),
        ("beta-binomial iid", 8),
        ("lono-binomial iid rare", 8),
        ("gaussian iid", 8),
        ("gaussian spde", 2),
    ],
)
def test_intervals_cover_on_data_from_the_model(only, replicates):
    study, number = example("calibration"), str(replicates)
    options = ["--only", only, "--replicates", number, "--spde-replicates", number]
    (row,) = study["main"]([*options, "--workers", "1"]).to_dict("records")
    assert row["failed"] == 0
    assert abs(row["worst z"]) <= study["LIMIT"]


def test_the_calibration_script_runs_on_several_workers():
    options = ["--only", "fay-herriot logit iid", "--replicates", "12", "--workers", "2"]
    command = [sys.executable, EXAMPLES / "calibration.py", *options]
    assert "fay-herriot logit" in subprocess.check_output(command, text=True)
