"""The example and the benchmark, at a small size, and the models at a large one."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from frequentist.maps import areas_of, counts, grid, survey_of

from pysae import Glmm

ROOT = Path(__file__).resolve().parents[2]


def test_the_simulation_ranks_the_snlep_first_on_the_mountain():
    script = runpy.run_path(str(ROOT / "examples" / "chandra_simulation.py"))
    table = pd.DataFrame(script["accuracy"]((0, ("binomial", "mountain", 50), 20)))
    assert table["predictor"][table["RRMSE"].idxmin()] == "SNLEP"
    assert table["CR"].between(92, 98).all()
    assert script["rejections"]((0, ("binomial", 50, 10), 1))[0]["at 0.01"] == 1


def test_the_benchmark_has_data_of_nigerias_size_anywhere():
    script = runpy.run_path(str(ROOT / "benchmarks" / "snlep.py"))
    table = script["timed"](Glmm(effect="spline"), *script["simulated"]())[1]
    assert (len(table), (table["note"] == "").sum()) == (774, 678)


@pytest.mark.parametrize("effect", ["iid", "spline"])
def test_thousands_of_areas_are_estimated_with_honest_errors(effect):
    shapes = grid(88)
    rows, truth = counts(shapes, trials=20)
    table = Glmm(effect=effect).fit(survey_of(rows), areas_of(shapes)).estimate().table()
    assert np.mean((table["lower"] < truth) & (truth < table["upper"])) == pytest.approx(
        0.95, abs=0.015
    )
