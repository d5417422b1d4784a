from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from countries import survey_of
from scipy import stats
from scipy.special import logit

import pysae
from pysae import FayHerriot, UnitLevel
from pysae.validation.checkpoint import fingerprint

QUICK = {"engine": "native", "seed": 1, "draws": 200, "workers": 1, "by": "province"}
FH = FayHerriot(effect="iid", effect_level="province")


@pytest.fixture(scope="module")
def compared(country):
    models = {"flat": UnitLevel(effect="none"), "fh": FH, "fine": UnitLevel(likelihood="binomial")}
    return pysae.validate(models, country.survey, country.areas, country.people, **QUICK)


def test_scores_follow_from_the_predictions_and_the_direct_estimates(country, compared):
    direct = pysae.Direct().fit(country.survey, country.areas, engine="native")
    table = direct.estimate(by="province").table()
    own = compared.predictions.query("model == 'fine'").reset_index()
    observed, se = logit(table["mean"]), table["sd"] / (table["mean"] * (1 - table["mean"]))
    total, error = np.hypot(own["sd"], se), own["mean"] - observed
    expected = {
        "mse": (error**2).mean(),
        "log_score": -stats.norm.logpdf(error, 0, total).mean(),
        "coverage": (error.abs() < 1.96 * total).mean(),
        "width": 2 * 1.96 * total.mean(),
        "bias": error.mean(),
        "coverage_without_se": (error.abs() < 1.96 * own["sd"]).mean(),
    }
    row = compared.comparison.set_index("model").loc["fine"]
    assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)
    assert list(compared.scores) == [
        "model",
        "mse",
        "log_score",
        "coverage",
        "width",
        "crps",
        "bias",
    ]


def test_models_are_ranked_by_paired_differences_and_overconfidence_is_named(compared):
    each = compared.predictions.pivot(index="area", columns="model", values="log_score")
    best, *_, worst = compared.comparison.itertuples()
    gap = each[worst.model] - each[best.model]
    assert worst.model == "flat"
    assert (worst.difference, worst.difference_se) == pytest.approx((gap.mean(), gap.sem()))
    assert any("'flat' cover only" in note for note in compared.record.notes)


def test_the_whole_fits_are_checked_against_the_direct_estimates(compared):
    checks = compared.checks.set_index("model")
    assert checks.loc["fine", "waic"] < checks.loc["flat", "waic"]
    assert checks.loc["fh", "median_cv"] < checks.loc["fh", "median_cv_direct"]
    assert (checks["aggregate_z"].abs() < 2).all()


@pytest.mark.parametrize(
    "model",
    [
        FH,
        FayHerriot(repair_variances=True),
        pysae.SmoothedModelAssisted(effect="iid"),
        UnitLevel(effect="iid", likelihood="binomial", formula="urban"),
    ],
)
def test_nothing_of_a_held_out_area_reaches_its_fit(country, model):
    rows = country.rows
    flipped = rows["vaccinated"].mask(
        rows["province"] == "Dunmere", rows["children"] - rows["vaccinated"]
    )
    first, second = (
        pysae.validate(
            model, survey_of(each, lon="lon", lat="lat"), country.areas, country.cells, **QUICK
        ).predictions.set_index("area")
        for each in (rows, rows.assign(vaccinated=flipped))
    )
    same = (first[["mean", "sd"]] == second[["mean", "sd"]]).all(axis=1)
    assert same[same].index.tolist() == ["Dunmere"]
    assert first.loc["Dunmere", "observed"] == pytest.approx(-second.loc["Dunmere", "observed"])


@pytest.mark.parametrize(
    ("scheme", "likelihood"), [("k-fold", "lono-binomial"), ("area-clusters", "beta-binomial")]
)
def test_held_out_clusters_are_each_predicted_once_with_about_the_right_coverage(
    country, scheme, likelihood
):
    model = UnitLevel(effect="iid", effect_level="province", likelihood=likelihood)
    result = pysae.validate(
        model,
        country.survey,
        country.areas,
        country.people,
        scheme=scheme,
        folds=4,
        level=0.8,
        **QUICK,
    )
    observed = result.predictions.sort_values("cluster")["observed"].to_numpy()
    assert observed == pytest.approx(country.rows["vaccinated"] / country.rows["children"])
    assert result.scores["coverage"][0] == pytest.approx(0.8, abs=0.05)
    assert result.by_residence.set_index("residence")["scored"].to_dict() == {
        "urban": 168,
        "rural": 240,
    }


def test_results_do_not_depend_on_where_the_refits_run(country):
    distributed = pytest.importorskip("distributed")

    def predictions(**where):
        return pysae.validate(FH, country.survey, country.areas, **QUICK | where).predictions

    alone = predictions()
    pd.testing.assert_frame_equal(predictions(workers=2), alone, check_exact=True)
    with ThreadPoolExecutor(3) as threads:
        pd.testing.assert_frame_equal(predictions(executor=threads), alone, check_exact=True)
    local = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        on_dask = predictions(executor=client.get_executor())
    pd.testing.assert_frame_equal(on_dask, alone, check_exact=True)


TROUBLE, FITTED = {}, []


@dataclass(frozen=True, kw_only=True)
class Fragile(FayHerriot):
    def _fit(self, job):
        present = set(job.areas.attributes["province"][job.sample.area[job.sample.used]])
        FITTED.append(len(present))
        for province, error in TROUBLE.items():
            if province not in present:
                raise error
        return super()._fit(job)


def test_a_failed_refit_is_reported_and_all_models_are_scored_without_its_area(
    country, monkeypatch
):
    monkeypatch.setitem(TROUBLE, "Dunmere", pysae.FitError("no mode"))
    models = {"sound": FH, "fragile": Fragile(effect="iid", effect_level="province")}
    with pytest.warns(
        pysae.PysaeWarning, match=r"1 refit of 'fragile' failed \('Dunmere'\): no mode"
    ):
        result = pysae.validate(models, country.survey, country.areas, **QUICK)
    assert result.failures.to_numpy().tolist() == [["fragile", "Dunmere", "no mode"]]
    assert result.comparison[["scored", "failed"]].to_numpy().tolist() == [[11, 0], [11, 1]]


def test_an_interrupted_run_resumes_and_another_runs_checkpoint_is_refused(
    country, tmp_path, monkeypatch
):
    model, path = Fragile(effect="iid", effect_level="province"), tmp_path / "kept.jsonl"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setitem(TROUBLE, "Juniper", KeyboardInterrupt())
        pysae.validate(model, country.survey, country.areas, checkpoint=path, **QUICK)
    path.write_text(path.read_text() + '{"index": 9, "val')
    FITTED.clear()
    resumed = pysae.validate(
        model, country.survey, country.areas, checkpoint=path, **QUICK | {"seed": None}
    )
    assert FITTED == [12, 11, 11, 11]
    whole = pysae.validate(model, country.survey, country.areas, **QUICK)
    pd.testing.assert_frame_equal(resumed.predictions, whole.predictions)
    other = survey_of(country.rows.assign(weight=1.0), lon="lon", lat="lat")
    with pytest.raises(pysae.InputError, match="other data, models, options or seed"):
        pysae.validate(model, other, country.areas, checkpoint=path, **QUICK)


def test_another_neighbour_list_is_another_run():
    path, star = (pysae.Areas(neighbours=[("a", "b"), (hub, "c")]) for hub in "ba")
    assert fingerprint(path) != fingerprint(star)


def test_a_model_with_no_posterior_is_refused(country):
    with pytest.raises(pysae.InputError, match="'Direct' has no posterior"):
        pysae.validate(pysae.Direct(), country.survey, country.areas)


def test_nigeria_reproduces_fuglstads_table_2(nigeria):
    paper = {
        FayHerriot(effect="iid"): (0.814, 1.34, 0.03),
        FayHerriot(effect="bym2"): (0.440, 0.98, 0.03),
        UnitLevel(effect="none"): (0.619, 4.37, 0.15),
        UnitLevel(effect="iid"): (0.660, 1.24, 0.03),
        UnitLevel(effect="bym2"): (0.378, 0.91, 0.03),
    }
    models = {repr(model): model for model in paper}
    how = {"engine": "native", "seed": 1, "workers": 1}
    ours = pysae.validate(models, *nigeria.inputs("state"), **how).scores.set_index("model")
    for model, (mse, log_score, tolerance) in paper.items():
        assert ours.loc[repr(model), "mse"] == pytest.approx(mse, abs=0.02)
        assert ours.loc[repr(model), "log_score"] == pytest.approx(log_score, abs=tolerance)
