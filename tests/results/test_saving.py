import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysae

SAVED = Path(__file__).with_name("saved")


@pytest.mark.parametrize(
    "model",
    [
        pysae.Direct(),
        pysae.FayHerriot(formula="poverty"),
        pysae.ModelAssisted(),
        pysae.Glmm(effect="sar"),
        pysae.UnitLevel(formula="urban * scale(poverty)", effect="spde", mesh_edge=40),
        pysae.UnitLevel(effect_level="province", cluster_effect="signal"),
        pysae.UnitLevel(effect="none", likelihood="binomial"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_saved_fit_gives_the_same_estimates_at_every_level(country, model, tmp_path):
    fit = model.fit(country.survey, country.areas, country.cells, engine="native", seed=3, draws=40)
    fit.save(tmp_path / "fit.pysae")
    loaded = pysae.load(tmp_path / "fit.pysae")
    assert loaded.record == fit.record
    pd.testing.assert_frame_equal(loaded.parameters(), fit.parameters())
    for by in (None, "province", "national"):
        ours, again = (each.estimate(by=by).table(details=True) for each in (fit, loaded))
        pd.testing.assert_frame_equal(again, ours)
    names = zipfile.ZipFile(tmp_path / "fit.pysae").namelist()
    assert {Path(name).suffix for name in names} == {".json", ".parquet"}


def test_a_loaded_fit_is_aggregated_over_another_population(country, unit_fit, tmp_path):
    unit_fit.save(tmp_path / "fit.pysae")
    loaded = pysae.load(tmp_path / "fit.pysae")
    people = pysae.Population.from_frame(country.district_frame.assign(urban_share=1), loaded.areas)
    assert (loaded.estimate(people).values >= unit_fit.estimate().values - 1e-12).all()
    assert np.array_equal(loaded.estimate(people).values, unit_fit.estimate(people).values)


@pytest.mark.parametrize("name", ["direct", "fay-herriot", "spde"])
@pytest.mark.parametrize("version", [1])
def test_files_of_every_released_format_open(version, name):
    """These files are never written again: they stand for what users have saved."""
    fit = pysae.load(SAVED / f"format-{version}-{name}.pysae")
    expected = pd.read_csv(SAVED / f"format-{version}.csv").query("fit == @name")
    table = pd.concat([fit.estimate(by=by).table() for by in (None, "national")])
    assert table["area"].tolist() == expected["area"].tolist()
    columns = ["mean", "sd", "lower", "upper", "clusters"]
    np.testing.assert_allclose(table[columns], expected[columns], rtol=1e-6)
    assert fit.record.seed == 1


def test_a_newer_or_damaged_file_says_so(tmp_path):
    with zipfile.ZipFile(tmp_path / "new", "w") as archive:
        archive.writestr("fit.json", json.dumps({"format": 99}))
    with pytest.raises(pysae.InputError, match=r"format 99.*Upgrade"):
        pysae.load(tmp_path / "new")
    (tmp_path / "cut").write_bytes((SAVED / "format-1-direct.pysae").read_bytes()[:2000])
    with pytest.raises(pysae.InputError, match="not a saved fit, or is damaged"):
        pysae.load(tmp_path / "cut")
