from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from countries import survey_of
from scipy.special import expit, logit

import pysae


def direct(survey, areas=None, by=None, engine="native", **options):
    fit = pysae.Direct(**options).fit(survey, areas, engine=engine)
    return fit.estimate(by=by).table(details=True).set_index("area")


def test_a_simple_random_sample_has_the_textbook_error_and_a_logit_interval():
    rows = pd.DataFrame({"y": [1] * 12 + [0] * 28})
    row = direct(pysae.Survey(rows, outcome="y")).iloc[0]
    se = np.sqrt(0.3 * 0.7 / 39)
    ends = expit(logit(0.3) + np.array([-1, 1]) * 1.959964 * se / 0.21)
    assert row[["mean", "sd", "design_effect"]].tolist() == pytest.approx([0.3, se, 1])
    assert row[["lower", "upper"]].tolist() == pytest.approx(ends)


@pytest.fixture
def people():
    rng = np.random.default_rng(3)
    cluster = np.repeat(np.arange(31), 8)
    rows = pd.DataFrame({"cluster": cluster, "stratum": cluster // 5, "area": cluster % 4})
    rows["w"], rows["age"] = rng.uniform(1, 5, len(rows)), rng.integers(15, 70, len(rows))
    rows.loc[rows["cluster"] == 3, "age"] = 60
    return rows.assign(y=rng.normal(rows["area"] + np.sin(cluster)))


@pytest.mark.parametrize("engine", ["native", "r"])
@pytest.mark.parametrize("lonely", ["adjust", "average", "certainty", "remove"])
def test_a_subpopulation_with_a_lonely_cluster_equals_survey(r, people, lonely, engine):
    theirs = r(
        Path(__file__).with_name("survey_reference.R"), "by_area", rows=people, lonely=lonely
    )
    columns = {"cluster": "cluster", "strata": "stratum", "area": "area", "weight": "w"}
    survey = pysae.Survey(people, outcome="y", where="age < 50", **columns)
    with pytest.warns(pysae.PysaeWarning, match="1 stratum has a single cluster"):
        ours = direct(survey, lonely=lonely, engine=engine)
    assert ours["mean"].to_numpy() == pytest.approx(theirs["mean"], abs=1e-10)
    assert ours["sd"].to_numpy() == pytest.approx(theirs["se"], abs=1e-10)
    assert ours["design_effect"].to_numpy() == pytest.approx(theirs["deff"], abs=1e-8)


def test_the_policy_fail_refuses_a_lonely_cluster(people):
    survey = pysae.Survey(people, outcome="y", cluster="cluster", strata="stratum")
    with pytest.raises(pysae.InputError, match=r"single cluster.*--lonely adjust"):
        direct(survey, lonely="fail")


def test_counts_give_what_their_people_give(country):
    each = country.rows.loc[country.rows.index.repeat(country.rows["children"])]
    each = each.assign(vaccinated=(each.groupby("cluster").cumcount() < each["vaccinated"]) * 1)
    counted = direct(country.survey, country.areas)
    pd.testing.assert_frame_equal(direct(survey_of(each, trials=None), country.areas), counted)


def test_a_parent_level_is_estimated_from_the_rows(country):
    own = direct(survey_of(country.rows, area="province"))
    pd.testing.assert_frame_equal(direct(country.survey, country.areas, by="province"), own)


def test_no_interval_has_no_width():
    rows = pd.DataFrame(
        [
            ("one", 1, 3),
            ("all", 3, 3),
            ("all", 2, 2),
            ("same", 1, 3),
            ("same", 2, 6),
            ("fine", 1, 3),
            ("fine", 2, 3),
        ],
        columns=["area", "y", "n"],
    )
    areas = pysae.Areas.from_ids([*rows["area"], "none"])
    table = direct(pysae.Survey(rows, outcome="y", trials="n", area="area"), areas)
    assert table["note"].to_dict() == {
        "all": "no valid variance: all outcomes alike",
        "fine": "",
        "none": "no sample",
        "one": "no valid variance: one cluster",
        "same": "no valid variance: clusters do not differ",
    }
    assert table.drop("fine")[["sd", "lower", "upper", "cv"]].isna().all(axis=None)


def test_the_variance_function_recovers_a_known_design_effect():
    rng = np.random.default_rng(0)
    area = np.r_[np.repeat(np.arange(300), 12), 300]
    rows = pd.DataFrame({"area": area, "n": 10, "y": rng.binomial(10, rng.beta(2, 2, len(area)))})
    rows.loc[len(rows) - 1, "y"] = 5
    survey = pysae.Survey(rows, outcome="y", trials="n", area="area")
    row = direct(survey, repair_variances=True).loc["300"]
    assert row["note"] == "variance from a variance function"
    assert row["sd"] == pytest.approx(np.sqrt(0.25 / 10 * (1 + 9 * 0.2)), rel=0.06)


@pytest.mark.parametrize("level", ["state", "lga"])
def test_nigeria_equals_survey(nigeria, level):
    theirs = nigeria.reference(f"direct_{level}")
    ours = direct(*nigeria.inputs(level)[:2]).loc[theirs.index]
    valid = theirs["se"] > 1e-10
    assert ours["mean"].to_numpy() == pytest.approx(theirs["estimate"], abs=1e-8)
    assert ours["sd"][valid].to_numpy() == pytest.approx(theirs["se"][valid], abs=1e-8)
    assert ours["sd"].isna().sum() == (~valid).sum() == {"state": 0, "lga": 355}[level]
