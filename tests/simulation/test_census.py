import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.special import logit
from scipy.stats import chisquare

import pysae
from pysae.simulation import Census, Process

AB = pysae.Areas.from_ids("ab")


def by_province(census, column, how="sum"):
    province = census.areas.attributes["province"].to_numpy()[census.area]
    return census.table.groupby([province, "urban"])[column].agg(how).unstack(fill_value=0)


@pytest.fixture
def frame(demo):
    return pd.read_csv(demo / "frame.csv")


@pytest.fixture
def make(demo, districts):
    return lambda frame, **options: Census.from_raster(
        demo / "population.tif", districts, frame=frame, seed=1, **options
    )


def test_each_stratum_has_the_frames_eas_households_and_people(frame, make):
    frame = frame.assign(
        population=np.arange(1, 13) * 100_000,
        urban_households=70 * frame["urban_eas"] + 3,
        rural_households=90 * frame["rural_eas"] + 5,
        rain=np.arange(12.0),
    )
    census = make(frame.sample(frac=1, random_state=0), share=0.2)
    eas = by_province(census, "people", "size")
    np.testing.assert_array_equal(eas, frame[["rural_eas", "urban_eas"]])
    homes = by_province(census, "households")
    assert (homes.to_numpy() == frame[["rural_households", "urban_households"]].to_numpy()).all()
    urban = 0.2 * frame["population"] * frame["urban_share"]
    np.testing.assert_allclose(by_province(census, "people")[True], urban, atol=0.501)
    assert census.covariates == ["rain"]
    assert by_province(census, "rain", "mean")[False].tolist() == frame["rain"].tolist()


def test_eas_lie_in_their_areas_in_proportion_to_the_people(blank, demo, districts):
    table = blank.table
    shapes = districts.geometry.to_numpy()[blank.area]
    assert shapely.contains_xy(shapes, table["lon"], table["lat"]).all()
    cells = pysae.Population.from_raster(
        demo / "population.tif", districts, frame=demo / "frame.csv"
    )
    rural = cells.units.take(~cells.units.urban)
    # The demo's frame has one EA to 500 people everywhere.
    expected = np.bincount(rural.area, rural.size)
    found = np.bincount(blank.area[~table["urban"]], minlength=len(expected))
    assert chisquare(found, expected * found.sum() / expected.sum()).pvalue > 0.01
    np.testing.assert_array_equal(
        table["poverty"],
        pysae.Population.from_raster(
            demo / "population.tif", districts, covariates={"poverty": demo / "poverty.tif"}
        ).read_at("poverty", table["lon"].to_numpy(), table["lat"].to_numpy()),
    )


def test_kenya_has_its_census_counts(shared):
    folder = shared / "data" / "kenya"
    counties, frame = pysae.Areas(folder / "counties.gpkg"), pd.read_csv(folder / "frame.csv")
    table = Census.from_raster(folder / "population.tif", counties, frame=frame, seed=1).table
    assert len(table) == 96_251
    assert table.groupby(["area", "urban"], observed=True).ngroups == 92
    assert table.loc[table["urban"], "households"].sum() == frame["urban_households"].sum()


def test_a_frame_that_contradicts_itself_is_refused_or_reported(frame, make):
    first = frame.index == 0
    with pytest.raises(pysae.InputError, match="areas but no people in 'Ashvale, urban'"):
        make(frame.assign(urban_share=frame["urban_share"].mask(first, 0)))
    with pytest.warns(pysae.PysaeWarning, match="no enumeration areas in 'Ashvale, rural'"):
        make(frame.assign(rural_eas=frame["rural_eas"].mask(first, 0)))
    with pytest.raises(pysae.InputError, match="the frame needs 'rural_eas'"):
        make(frame.drop(columns="rural_eas"))
    with pytest.raises(pysae.InputError, match="fewer households than enumeration areas"):
        make(frame.assign(urban_households=1, rural_households=1))
    with pytest.raises(pysae.InputError, match="share is 43"):
        make(frame, share=43)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"people": [1.5, 2]}, "not a whole number, 0 or more, for 'a'"),
        ({"people": [0, 0]}, "has no people"),
        ({"total": [1, 9]}, "`total` is above its `people`"),
        ({"households": [0, 1]}, "people but no households"),
        ({"urban": [1, 2]}, "must be true or false"),
        ({"urban": ["urban", "rural"]}, "must be true or false"),
        ({"lon": [1, 2]}, "only one of `lon` and `lat`"),
        ({"weight": [1, 2]}, "own column 'weight'"),
        ({"area": ["a", None]}, "blank in 1 row"),
        ({"area": ["a", "z"]}, "'z'"),
    ],
)
def test_a_bad_list_of_eas_is_refused(columns, words):
    with pytest.raises(pysae.InputError, match=words):
        Census(pd.DataFrame({"area": ["a", "b"], "people": [4, 5]} | columns), AB)


def test_truth_is_the_mean_over_people_at_any_level(census):
    sums = by_province(census, "total").sum(axis=1) / by_province(census, "people").sum(axis=1)
    np.testing.assert_allclose(census.truth(by="province"), sums)
    lonely = Census(pd.DataFrame({"area": ["a"], "people": [4], "total": [1]}), AB)
    np.testing.assert_array_equal(lonely.truth(), [0.25, np.nan])


def test_models_are_told_nothing_of_the_outcome(census):
    people = census.population()
    assert people.variables == ["urban", "poverty"]
    assert people.totals().sum() == census.table["people"].sum()
    assert people.eas[:, 1].sum() == census.table["urban"].sum()


def test_each_effect_has_its_stated_size(blank):
    def eta(**terms):
        return logit(Process(**terms).draw(blank, seed=5).table["risk"].to_numpy())

    table = blank.table
    fixed = eta(intercept=-1, coefficients={"urban": 2, "poverty": -3})
    np.testing.assert_allclose(fixed, -1 + 2 * table["urban"] - 3 * table["poverty"], atol=1e-9)
    cluster, space = eta(cluster_sd=0.3), eta(spatial_sd=0.5, range=10)
    assert cluster.std() == pytest.approx(0.3, rel=0.03)
    assert space.std() == pytest.approx(0.5, rel=0.1)
    np.testing.assert_allclose(eta(cluster_sd=0.3, spatial_sd=0.5, range=10), cluster + space)
    area = pd.Series(eta(area_sd=0.7)).groupby(blank.area)
    assert area.nunique().max() == 1
    assert area.first().std() == pytest.approx(0.7, rel=0.25)
    structured = np.unique(eta(area_sd=0.7, phi=1, area_level="province"))
    assert len(structured) == 12
    assert structured.sum() == pytest.approx(0, abs=1e-9)


def test_totals_scatter_about_the_risk_as_people_do(census, blank):
    table = census.table.query("people > 0")
    expected = table["people"] * table["risk"]
    z = (table["total"] - expected) / np.sqrt(expected * (1 - table["risk"]))
    table = Process(intercept=9, residual_sd=2).draw(blank, seed=1).table.query("people > 0")
    continuous = (table["total"] - 9 * table["people"]) / (2 * np.sqrt(table["people"]))
    for each in (z, continuous):
        assert (each.mean(), each.std()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"cluster_sd": -1}, "cluster_sd is -1"),
        ({"phi": 2}, "phi is 2"),
        ({"spatial_sd": 1}, "needs its `range`"),
        ({"intercept": np.nan}, "finite numbers"),
        ({"coefficients": {"rain": 1}}, "needs the column 'rain'"),
        ({"coefficients": {"area": 1}}, "needs a number in every row"),
    ],
)
def test_a_bad_process_is_refused(blank, terms, words):
    with pytest.raises(pysae.InputError, match=words):
        Process(**terms).draw(blank)
