import runpy
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def main_of(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


@pytest.fixture
def like_nigeria(country, tmp_path):
    """The simulated country, under the names of Nigeria's files."""
    names = {"district": "lga", "province": "state"}
    country.rows.rename(columns=names).to_csv(tmp_path / "clusters.csv", index=False)
    country.frame.rename(columns=names).to_csv(tmp_path / "frame.csv", index=False)
    country.shapes.rename(columns=names).to_file(tmp_path / "lgas.gpkg")
    (tmp_path / "population.tif").symlink_to(country.folder / "population.tif")
    return tmp_path


def test_the_nigeria_analysis_recovers_a_simulated_truth(country, like_nigeria):
    main_of("nigeria.py")(like_nigeria, like_nigeria / "out", "native")
    table = pd.read_csv(like_nigeria / "out" / "lgas.csv")
    assert ((table["lower"] < country.truth) & (country.truth < table["upper"])).mean() > 0.88


def test_the_nigeria_validation_prints_both_tables(like_nigeria, capsys):
    main_of("nigeria_validation.py")(like_nigeria, "native", 100, None, ["FH-IID", "UL-Int"])
    areas, folds = capsys.readouterr().out.split("Scheme: k-fold")
    assert ("FH-IID" in areas, "FH-IID" in folds, "UL-Int" in folds) == (True, False, True)


def test_models_beat_direct_estimates_of_californias_true_county_means(r):
    error = main_of("california_schools.py")().iloc[:, 0]
    assert error.idxmax() == "direct"
    assert error["unit-level"] < error["direct"] / 2
