from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from countries import survey_of
from scipy.special import expit

import pysae
from pysae import PC, Priors, UnitLevel

NATIVE = {"engine": "native", "seed": 1}
COARSE = {"effect": "spde", "mesh_edge": 28}


def test_the_simulated_truth_is_recovered(country):
    model = UnitLevel(formula="urban + poverty", **COARSE)
    fit = model.fit(country.survey, country.areas, country.cells, **NATIVE)
    table, found = fit.estimate().table(), fit.parameters(level=0.99).set_index("parameter")
    assert ((table["lower"] < country.truth) & (country.truth < table["upper"])).mean() > 0.88
    assert np.sqrt(((table["mean"] - country.truth) ** 2).mean()) < 0.06
    for name, truth in {"urban": 0.7, "poverty": -1.5, "cluster_sd": 0.5, "sd": 0.6}.items():
        assert found.loc[name, "lower"] < truth < found.loc[name, "upper"]


FUGLSTAD = [
    {"formula": formula, **effect}
    for formula in ("urban", "urban * poverty")
    for effect in (
        {"effect": "none"},
        {"effect": "iid", "effect_level": "province"},
        {"effect": "bym2", "effect_level": "province"},
        {"effect": "bym2"},
        COARSE,
    )
]
PAIGE = [
    {"formula": formula, "likelihood": likelihood, **effect}
    for effect in ({"effect": "bym2"}, COARSE)
    for formula, likelihood in (("1", "binomial"), ("urban", "binomial"), ("1", "lono-binomial"))
]


@pytest.mark.parametrize("options", [*FUGLSTAD, *PAIGE, COARSE | {"likelihood": "beta-binomial"}])
def test_each_of_the_papers_models_finds_the_national_coverage(country, options):
    fit = UnitLevel(**options).fit(
        country.survey, country.areas, country.cells, draws=200, **NATIVE
    )
    truth = np.average(country.truth, weights=country.cells.totals())
    # With no urban term, the oversampled towns pull the estimate up.
    bias = 0.03 if options.get("formula") == "1" else 0
    assert -0.03 < fit.estimate(by="national").table()["mean"][0] - truth < 0.03 + bias


def test_one_seed_repeats_exactly_whatever_the_order_of_rows_and_polygons(country, unit_fit):
    areas = pysae.Areas(country.shapes.sample(frac=1, random_state=1), id="district")
    people = pysae.Population.from_frame(country.district_frame[::-1], areas)
    survey = survey_of(country.rows.sample(frac=1, random_state=2))
    again = UnitLevel().fit(survey, areas, people, **NATIVE)
    pd.testing.assert_frame_equal(
        again.estimate().draws, unit_fit.estimate().draws, check_exact=True
    )


def test_integer_ids_in_another_order_change_nothing_beyond_monte_carlo_error(country, unit_fit):
    codes = dict(zip(country.areas.ids, np.random.default_rng(0).permutation(72), strict=True))
    rows, shapes, frame = (
        each.assign(district=each["district"].map(codes))
        for each in (country.rows, country.shapes, country.district_frame)
    )
    areas = pysae.Areas(shapes, id="district")
    fit = UnitLevel().fit(
        survey_of(rows), areas, pysae.Population.from_frame(frame, areas), **NATIVE
    )
    mean = fit.estimate().table()["mean"][list(codes.values())].to_numpy()
    usual = unit_fit.estimate().table()
    assert np.abs((mean - usual["mean"]) / usual["sd"]).max() < 4 * np.sqrt(2 / 1000)


def test_person_rows_give_what_their_counts_give(country, unit_fit):
    each = country.rows.loc[country.rows.index.repeat(country.rows["children"])]
    each = each.assign(vaccinated=each.groupby("cluster").cumcount() < each["vaccinated"])
    fit = UnitLevel().fit(survey_of(each, trials=None), country.areas, country.people, **NATIVE)
    assert np.array_equal(fit.posterior.effect, unit_fit.posterior.effect)


def test_the_three_readings_of_the_cluster_effect(country, unit_fit):
    frame = country.district_frame.assign(urban_eas=2, rural_eas=3)
    people = pysae.Population.from_frame(frame, country.areas)
    draws = {
        reading: replace(unit_fit, cluster_effect=reading).estimate(people).values
        for reading in ("overdispersion", "measurement-error", "signal")
    }
    posterior, share = unit_fit.posterior, people.of_areas("urban")[:, None]
    rural, sd = posterior.fixed[0] + posterior.effect, posterior.hyper["cluster_sd"]
    urban, rng = rural + posterior.fixed[1], np.random.default_rng(0)

    def over(urban_eas, rural_eas):
        town, land = (
            expit(eta + sd * rng.standard_normal((eas, *eta.shape))).mean(axis=0)
            for eta, eas in ((urban, urban_eas), (rural, rural_eas))
        )
        return share * town + (1 - share) * land

    assert draws["measurement-error"] == pytest.approx(
        share * expit(urban) + (1 - share) * expit(rural)
    )
    assert np.abs((draws["overdispersion"] - over(40, 40)).mean(axis=1)).max() < 0.003
    noise = [(each - draws["overdispersion"]).std(axis=1) for each in (draws["signal"], over(2, 3))]
    assert noise[0] == pytest.approx(noise[1], rel=0.15)
    assert noise[0].mean() == pytest.approx(noise[1].mean(), rel=0.02)


@pytest.fixture(scope="module")
def pupils():
    rng = np.random.default_rng(5)
    area, cluster = np.repeat(np.arange(30), 40), np.repeat(np.arange(240), 5)
    x, effect = rng.normal(area / 10), rng.normal(0, 20, 30)
    y = 500 + 10 * x + effect[area] + rng.normal(0, 10, 240)[cluster] + rng.normal(0, 30, 1200)
    rows = pd.DataFrame({"area": area, "cluster": cluster, "x": x, "y": y})
    survey = pysae.Survey(rows, outcome="y", area="area", cluster="cluster")
    frame = pd.DataFrame({"area": range(30), "x": np.arange(30) / 10})
    people = pysae.Population.from_frame(frame, survey.own_areas())
    return survey, people, 500 + np.arange(30) + effect


def test_the_nested_error_model_recovers_its_variances_and_area_means(pupils):
    survey, people, truth = pupils
    fit = UnitLevel(effect="iid", formula="x").fit(survey, None, people, **NATIVE)
    found, table = fit.parameters(level=0.99).set_index("parameter"), fit.estimate().table()
    for name, value in {"x": 10, "sd": 20, "cluster_sd": 10, "residual_sd": 30}.items():
        assert found.loc[name, "lower"] < value < found.loc[name, "upper"]
    assert ((table["mean"] - truth) / table["sd"]).std() == pytest.approx(1, abs=0.3)


def test_an_areas_mean_is_never_put_through_a_curve(pupils):
    survey, people, _ = pupils
    model = UnitLevel(effect="iid", formula="x + I(x^2)", cluster_effect="none")
    with pytest.raises(pysae.InputError, match="not linear in it"):
        model.fit(survey, None, people, **NATIVE).estimate()


def test_each_prior_can_be_set(country, unit_fit):
    firm = Priors(sd=PC(0.02, 0.01), cluster_sd=PC(0.02, 0.01), phi=PC(0.01, 0.99))
    fit = UnitLevel(priors=firm).fit(country.survey, country.areas, **NATIVE)
    ours, usual = (each.parameters().set_index("parameter")["median"] for each in (fit, unit_fit))
    assert (ours < usual / 2)[["sd", "cluster_sd", "phi"]].all()
    assert "P(phi < 0.01) = 0.99" in fit.record.methods
    with pytest.raises(pysae.InputError, match="'range', which this model does not have"):
        UnitLevel(priors=Priors(range=PC(50, 0.5))).fit(country.survey, country.areas, **NATIVE)


def test_an_urban_term_without_shares_is_refused(country, unit_fit):
    people = pysae.Population.from_frame(
        country.district_frame[["district", "population"]], country.areas
    )
    with pytest.raises(pysae.InputError, match="rural ones in disguise"):
        unit_fit.estimate(people)


def test_a_parents_urban_share_is_marked_and_never_averaged_with_made_up_sizes(country, unit_fit):
    people = pysae.Population.from_frame(country.frame, country.areas)
    with pytest.warns(pysae.PysaeWarning, match="parent's urban share"):
        assert unit_fit.estimate(people).table()["note"].str.endswith("parent's urban share").all()
    with pytest.raises(pysae.InputError, match="needs the population of each 'district'"):
        unit_fit.estimate(people, by="province")
    fit = UnitLevel(effect_level="province").fit(country.survey, country.areas, **NATIVE)
    by_frame, by_cells = (fit.estimate(each, by="province") for each in (people, country.cells))
    assert by_frame.values == pytest.approx(by_cells.values, abs=1e-4)
    assert not any("parent's urban share" in note for note in by_frame.record.notes)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda rows: 0, "Every outcome is 0"),
        (lambda rows: rows["vaccinated"] * (rows["residence"] == "rural"), "only events, or none"),
    ],
)
def test_an_infinite_coefficient_is_refused(country, events, message):
    with pytest.raises(pysae.InputError, match=message):
        UnitLevel().fit(survey_of(country.rows.assign(vaccinated=events)), country.areas, **NATIVE)


def test_a_class_with_events_in_few_clusters_is_reported(country):
    rows = country.rows
    events = rows["vaccinated"].where((rows["residence"] == "rural") | (rows.index % 100 == 25), 0)
    survey = survey_of(rows.assign(vaccinated=events))
    with pytest.warns(pysae.PysaeWarning, match=r"Fewer than 5 clusters have an event.*'urban'"):
        UnitLevel(effect="none").fit(survey, country.areas, **NATIVE)


def test_clusters_with_no_location_are_counted_out_of_a_spatial_fit(country):
    rows = country.rows.copy()
    rows.loc[:2, ["lon", "lat"]] = 0
    survey = survey_of(rows, lon="lon", lat="lat")
    with pytest.warns(pysae.PysaeWarning, match="leaves out 3 clusters"):
        fit = UnitLevel(likelihood="binomial", **COARSE).fit(survey, country.areas, **NATIVE)
    assert fit.clusters().sum() == len(rows) - 3
    with pytest.raises(pysae.InputError, match="--population"):
        fit.estimate(country.people)


@pytest.mark.parametrize(
    ("name", "model", "level"),
    [
        ("fh_iid", pysae.FayHerriot(effect="iid"), "state"),
        ("fh_bym2", pysae.FayHerriot(), "state"),
        ("unit_bym2_state", UnitLevel(), "state"),
        ("betabinomial_bym2_state", UnitLevel(likelihood="beta-binomial"), "state"),
        ("unit_bym2_lga", UnitLevel(), "lga"),
    ],
)
def test_nigeria_agrees_with_long_mcmc_runs(nigeria, name, model, level):
    ours = model.fit(*nigeria.inputs(level), draws=10_000, **NATIVE).estimate().table()
    theirs = nigeria.reference("mcmc_areas", name).loc[ours["area"]].reset_index()
    error = ((ours["mean"] - theirs["mean"]) / theirs["sd"]).abs()
    if level == "state":
        assert error.max() < 0.12
        assert (ours["sd"] / theirs["sd"] - 1).abs().max() < 0.06
    else:
        assert error.mean() <= 0.06
        assert error.max() <= 0.25


@pytest.mark.parametrize("engine", ["native", "r"])
def test_nigerias_spatial_field_agrees_with_inla(nigeria, engine, request):
    if engine == "r":
        request.getfixturevalue("inla")
    survey, lgas, _ = nigeria.inputs("lga")
    folder = nigeria.folder
    people = pysae.Population.from_raster(
        folder / "population.tif", lgas, frame=folder / "frame.csv"
    )
    model = UnitLevel(effect="spde", priors=Priors(range=PC(333, 0.5), sd=PC(0.5, 0.5)))
    ours = model.fit(survey, lgas, people, engine=engine, seed=1).estimate(by="state").table()
    theirs = nigeria.reference("inla_areas", "unit_spde_state")["mean"][ours["area"]].to_numpy()
    assert np.abs(ours["mean"] - theirs).mean() <= 0.01
    assert np.abs(ours["mean"] - theirs).max() <= 0.03
