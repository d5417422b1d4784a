import numpy as np
import pandas as pd
import pytest
from countries import survey_of

import pysae


def table(country, model, survey=None, engine="native", by=None):
    fit = model.fit(survey or country.survey, country.areas, country.cells, engine=engine, seed=1)
    return fit.estimate(by=by).table()


@pytest.mark.parametrize("by", [None, "province"])
def test_an_intercept_alone_gives_the_hajek_estimate_and_its_variance(country, by):
    ours = table(country, pysae.ModelAssisted(formula="1"), by=by)
    direct = table(country, pysae.Direct(), by=by)
    sampled = direct["clusters"] > 0
    pd.testing.assert_frame_equal(ours[sampled], direct[sampled], atol=1e-9)
    assert (ours["note"][~sampled] == "no sample: working model alone").all()
    assert ours["sd"][~sampled].isna().all()


def test_the_scale_of_the_weights_does_not_matter(country):
    rows = country.rows.assign(weight=country.rows["weight"] * 1e6)
    scaled = table(country, pysae.ModelAssisted(), survey_of(rows, lon="lon", lat="lat"))
    pd.testing.assert_frame_equal(scaled, table(country, pysae.ModelAssisted()), atol=1e-9)


def test_another_population_is_refused_and_not_ignored(country):
    fit = pysae.ModelAssisted().fit(country.survey, country.areas, country.cells, engine="native")
    with pytest.raises(pysae.InputError, match="For another one, fit again"):
        fit.estimate(country.people)


def test_the_engines_agree(r, country):
    model = pysae.ModelAssisted(formula="urban * poverty")
    ours, theirs = (table(country, model, engine=engine) for engine in ("native", "r"))
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-6, rtol=0)


def test_a_linear_model_over_units_is_the_regression_estimator():
    rng = np.random.default_rng(2)
    units = pd.DataFrame({"area": np.repeat(["a", "b"], 200), "x": rng.normal(size=400)})
    rows = units.sample(60, random_state=1).assign(w=rng.uniform(1, 4, 60))
    rows["y"] = 5 + 2 * rows["x"] + (rows["area"] == "b") + rng.normal(size=60)
    survey = pysae.Survey(rows, outcome="y", weight="w", area="area")
    people = pysae.Population.from_units(units, survey.own_areas(), area="area")
    ours = pysae.ModelAssisted(formula="x").fit(survey, None, people, engine="native").estimate()
    slope = np.polyfit(rows["x"], rows["y"], 1, w=np.sqrt(rows["w"]))[0]
    for row, (area, own) in zip(ours.table().itertuples(), rows.groupby("area"), strict=True):
        adjusted = own["y"] + slope * (units["x"][units["area"] == area].mean() - own["x"])
        mean = np.average(adjusted, weights=own["w"])
        influence = own["w"] * (adjusted - mean) / own["w"].sum()
        assert (row.mean, row.sd) == pytest.approx((mean, np.sqrt(60 / 59 * influence @ influence)))


def test_smoothing_is_fay_herriot_on_the_assisted_estimates(country):
    first = table(country, pysae.ModelAssisted())
    survey = pysae.Survey(first.dropna(), outcome="mean", se="sd", area="area")
    by_hand = table(country, pysae.FayHerriot(formula="1"), survey)
    smoothed = table(country, pysae.SmoothedModelAssisted())
    assert smoothed["mean"].to_numpy() == pytest.approx(by_hand["mean"], abs=1e-6)


def test_a_class_that_the_sample_never_saw_is_named():
    units = pd.DataFrame({"area": "a", "land": ["farm", "town", "lake"]})
    rows = pd.DataFrame({"area": "a", "land": ["farm", "town"] * 3, "y": [1.5, 2, 3, 4, 5, 7]})
    survey = pysae.Survey(rows, outcome="y", area="area")
    people = pysae.Population.from_units(units, survey.own_areas(), area="area")
    with pytest.raises(pysae.InputError, match="'lake', which the sample never saw"):
        pysae.ModelAssisted(formula="land").fit(survey, None, people, engine="native")
