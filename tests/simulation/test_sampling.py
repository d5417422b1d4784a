import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pysae
from pysae.simulation import Census, Naive, Process, TwoStage, allocate
from pysae.simulation.selection import inclusion_probabilities, select


@pytest.fixture(scope="module")
def small():
    """Two areas with EAs of very unequal sizes, some smaller than the take, and one empty."""
    rng = np.random.default_rng(0)
    households = np.r_[900, 3, rng.integers(5, 120, 38)]
    people = np.r_[rng.poisson(households[:-1]), 0]
    table = pd.DataFrame({"households": households, "people": people, "x": rng.normal(size=40)})
    table = table.assign(area=list("ab") * 20, urban=np.arange(40) < 16)
    process = Process(coefficients={"urban": 1, "x": 1})
    return process.draw(Census(table, pysae.Areas.from_ids("ab")), seed=1)


def test_each_unit_is_selected_with_exactly_its_probability():
    probability = inclusion_probabilities(np.array([100.0, 30, 9, 5, 3, 2, 1, 0]), 4)
    np.testing.assert_allclose(probability, [1, 1, 0.9, 0.5, 0.3, 0.2, 0.1, 0])
    rng, rounds = np.random.default_rng(1), 20_000
    samples = np.array([select(probability, rng) for _ in range(rounds)])
    found = np.bincount(samples.ravel(), minlength=8) / rounds
    assert (np.abs(found - probability) <= 3.5 * np.sqrt(found * (1 - found) / rounds)).all()


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=30), st.integers(1, 30))
def test_a_sample_has_its_size_and_no_repeats(sizes, number):
    number = min(number, len(sizes))
    probability = inclusion_probabilities(np.array(sizes), number)
    assert probability.sum() == pytest.approx(number)
    assert probability.max() <= 1
    chosen = select(probability, np.random.default_rng(number))
    assert len(chosen) == len(set(chosen)) == number


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"size": None},
        {"strata": "national", "by_residence": False},
        {"size": None, "households": None, "oversample": "risk"},
    ],
    ids=["pps", "equal", "unstratified", "informative"],
)
def test_weighted_totals_are_unbiased(small, options):
    design, rng = TwoStage(clusters=4, **options), np.random.default_rng(1)
    samples = (design.sample(small, seed=rng) for _ in range(300))
    totals = np.array(
        [rows["weight"].to_numpy() @ rows[["y", "trials"]].values for rows in samples]
    )
    error = totals.mean(axis=0) - small.table[["total", "people"]].sum().to_numpy()
    assert (np.abs(error) < 3.5 * totals.std(axis=0) / np.sqrt(len(totals))).all()


@pytest.mark.parametrize("size", ["households", None])
def test_weights_are_those_of_paiges_appendix(census, size):
    census = census.assign(households=census.table["households"].clip(25))
    rows = TwoStage(clusters=7, strata="province", size=size).sample(census, seed=1)
    province = census.areas.attributes["province"].to_numpy()[census.area]
    homes = census.table.groupby([province, "urban"])["households"]
    listed = homes.transform("sum") if size else homes.transform("size") * homes.obj
    np.testing.assert_allclose(rows["weight"], listed[rows["cluster"]] / (25 * 7))
    assert rows["stratum"].value_counts().tolist() == [7] * 24
    assert rows["area"].tolist() == census.table["area"][rows["cluster"]].tolist()


def test_the_top_quarter_of_each_stratum_is_three_times_as_likely(small):
    probability = TwoStage(clusters=2, size=None, oversample="x").probabilities(small)
    strata = small.table.groupby(["area", "urban"], observed=True)["x"]
    expected = np.where(strata.rank(pct=True) > 0.75, 3, 1) * 2 / (1.5 * strata.transform("size"))
    np.testing.assert_allclose(probability, expected)


@pytest.mark.parametrize("residual_sd", [None, 2.0])
def test_a_sample_of_everyone_gives_the_truth(small, residual_sd):
    census = Process(cluster_sd=1, residual_sd=residual_sd).draw(small, seed=1)
    everyone = pd.DataFrame({"area": ["a", "b"], "clusters": 20})
    survey = TwoStage(clusters=everyone, households=None).survey(census, seed=1)
    for model in (pysae.Direct(), Naive()):
        table = model.fit(survey, census.areas, engine="native").estimate().table()
        np.testing.assert_allclose(table["mean"], census.truth())


def test_continuous_samples_come_from_one_fixed_set_of_people(small):
    census = Process(intercept=5, residual_sd=2).draw(small, seed=1)
    everyone = pd.DataFrame({"area": ["a", "b"], "clusters": 20})
    people = TwoStage(clusters=everyone, households=None).sample(census, seed=1)["y"].dropna()
    assert (people.mean(), people.std()) == pytest.approx((5, 2), abs=0.1)
    assert TwoStage(clusters=3).sample(census, seed=2)["y"].dropna().isin(people).all()


def test_an_areas_clusters_are_split_as_its_people():
    table = pd.DataFrame({"area": ["a"] * 60 + ["b"] * 40, "people": 10, "total": 1})
    table["urban"] = (table.index < 15) | (table.index >= 98)
    clusters = pd.DataFrame({"area": ["b", "a"], "clusters": [10, 20]})
    rows = TwoStage(clusters=clusters).sample(Census(table, pysae.Areas.from_ids("ab")), seed=1)
    assert rows.groupby("stratum").size().tolist() == [15, 5, 8, 2]


def test_an_allocation_meets_its_totals_and_is_what_a_sample_takes(census):
    table = allocate(census, urban=100, rural=300, strata="province")
    assert table[["urban_clusters", "rural_clusters"]].sum().tolist() == [100, 300]
    rural = census.table.query("not urban")
    province = census.areas.attributes["province"].to_numpy()[census.area][rural.index]
    roots = np.sqrt(rural.groupby(province)["people"].sum().to_numpy())
    np.testing.assert_allclose(table["rural_clusters"], 300 * roots / roots.sum(), atol=0.8)
    taken = TwoStage(clusters=table).sample(census, seed=1).groupby("stratum").size()
    assert taken.tolist() == table[["rural_clusters", "urban_clusters"]].values.ravel().tolist()
    with pytest.raises(pysae.InputError, match=r"urban is 5; .* from 24 to"):
        allocate(census, urban=5, rural=300, strata="province")


def test_a_stratum_left_out_is_reported(small):
    table = pd.DataFrame({"area": ["a", "b"], "urban_clusters": [0, 2], "rural_clusters": 2})
    with pytest.warns(pysae.PysaeWarning, match="No cluster is taken in 'a, urban'"):
        assert len(TwoStage(clusters=table).sample(small)) == 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"clusters": 9},
            "fewer enumeration areas than clusters to take in 'a, urban', 'b, urban'",
        ),
        ({"clusters": 2.5}, "clusters is 2.5"),
        ({"clusters": pd.DataFrame({"area": ["a", "b"], "n": 2})}, "has no 'rural_clusters'"),
        ({"clusters": pd.DataFrame({"area": ["a", "b"], "clusters": [2, -1]})}, "for 'b'"),
        ({"clusters": pd.DataFrame({"area": ["a", "b"], "clusters": 99})}, "fewer enumeration"),
        ({"households": 0}, "households is 0"),
        ({"size": "x"}, "must be positive wherever people live"),
        ({"oversample": "wealth"}, "needs the column 'wealth'"),
        ({"oversample": "urban"}, "none would be oversampled"),
        ({"oversample_top": 25}, "a share between 0 and 1"),
    ],
)
def test_a_bad_design_is_refused(small, options, words):
    with pytest.raises(pysae.InputError, match=words):
        TwoStage(**{"clusters": 2} | options).sample(small)


def test_the_naive_estimator_is_that_of_a_simple_random_sample():
    rows = pd.DataFrame(
        {"area": list("aabb"), "y": [1, 5, 0, 0], "n": [4, 16, 3, 2], "w": [9, 1] * 2}
    )
    survey = pysae.Survey(rows, outcome="y", trials="n", area="area", weight="w")
    fit = Naive().fit(survey, pysae.Areas.from_ids("abc"))
    table = fit.estimate().table()
    np.testing.assert_allclose(table["mean"], [0.3, 0, np.nan])
    np.testing.assert_allclose(table["sd"], [np.sqrt(0.3 * 0.7 / 20), np.nan, np.nan])
    assert table["note"].tolist() == ["", "no valid variance: all outcomes alike", "no sample"]
    assert fit.estimate(by="national").table()["mean"].item() == pytest.approx(6 / 25)
    table = Naive().fit(pysae.Survey(rows, outcome="n", area="area", weight="w")).estimate().table()
    np.testing.assert_allclose(table["sd"], rows.groupby("area")["n"].sem())
