from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import scoringrules
from pandas.testing import assert_frame_equal

import pysae
from pysae.simulation import Census, Naive, Process, Study, TwoStage

PROCESS = Process(coefficients={"urban": 1.5}, area_sd=0.3, cluster_sd=0.3)
DESIGN = TwoStage(clusters=12, strata="province")


@dataclass(frozen=True, kw_only=True)
class Moody(Naive):
    """Fails where the sample has an odd number of events."""

    error: type = pysae.FitError

    def _fit(self, job):
        if job.sample.y.sum() % 2:
            raise self.error("An odd number of events.")
        return super()._fit(job)


class Counting(Executor):
    """Runs tasks at once, and is interrupted when the result of one more than `most` is due."""

    def __init__(self, most=np.inf):
        self.most, self.submitted, self.collected = most, 0, 0

    def submit(self, function, *arguments):
        self.submitted += 1
        future, value = Future(), function(*arguments)
        future.set_result(value)
        future.result = lambda: self._collect(value)
        return future

    def _collect(self, value):
        self.collected += 1
        if self.collected > self.most:
            raise KeyboardInterrupt
        return value


@pytest.fixture(scope="module")
def study(blank):
    return Study(
        models={"naive": Naive(), "direct": pysae.Direct()},
        census=blank,
        process=PROCESS,
        design=DESIGN,
        by="province",
        level=0.8,
        draws=100,
    )


@pytest.fixture(scope="module")
def results(study):
    return study.run(60, seed=1, workers=1)


def test_weights_undo_the_oversampling_of_towns(results):
    table = results.scores().set_index("model")
    naive, direct = table.loc["naive"], table.loc["direct"]
    assert abs(direct["bias"]) < 3 * direct["bias_se"]
    assert abs(direct["coverage"] - 0.8) < 3 * direct["coverage_se"]
    assert naive["bias"] > 10 * naive["bias_se"]
    assert naive["coverage"] < 0.5


def test_scores_are_the_plain_formulas(results):
    rows = results.estimates.query("model == 'direct'")
    error, found = rows["mean"] - rows["truth"], results.scores().set_index("model").loc["direct"]
    expected = {
        "bias": error.mean(),
        "variance": error.var(ddof=0),
        "rmse": np.sqrt((error**2).mean()),
        "mae": error.abs().mean(),
        "relative_bias": (error / rows["truth"]).mean(),
        "coverage": rows["truth"].between(rows["lower"], rows["upper"]).mean(),
        "width": (rows["upper"] - rows["lower"]).mean(),
        "mse_se": (error**2).groupby(rows["replicate"]).mean().sem(),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    by_area = results.scores(by_area=True).query("model == 'direct'")
    np.testing.assert_allclose(by_area["bias"], error.groupby(rows["area"]).mean())


def test_a_ranking_pairs_the_replicates(results):
    rows = results.estimates
    each = ((rows["mean"] - rows["truth"]) ** 2).groupby([rows["model"], rows["replicate"]]).mean()
    gap, ranking = each["naive"] - each["direct"], results.ranking("mse")
    assert ranking["model"].tolist() == ["direct", "naive"]
    np.testing.assert_allclose(ranking[["difference", "se"]], [[0, 0], [gap.mean(), gap.sem()]])


def test_a_replicate_can_be_made_again(study, results):
    census, survey = study.replicate(7, seed=results.seed)
    table = (
        pysae.Direct().fit(survey, census.areas, engine="native").estimate(by="province").table()
    )
    rows = results.estimates.query("model == 'direct' and replicate == 7")
    np.testing.assert_array_equal(rows["mean"], table["mean"])
    np.testing.assert_array_equal(rows["truth"], census.truth(by="province"))


@pytest.mark.parametrize(
    ("redraw", "same_truth", "same_clusters"),
    [("sample", True, False), ("outcomes", False, True), ("both", False, False)],
)
def test_what_is_drawn_anew(study, redraw, same_truth, same_clusters):
    pairs = [replace(study, redraw=redraw).replicate(number, seed=1) for number in (0, 1)]
    assert pairs[0][0].truth().equals(pairs[1][0].truth()) == same_truth
    assert np.array_equal(*(s.align(c.areas).lon for c, s in pairs)) == same_clusters


def test_every_kind_of_model_runs_and_tracks_the_truth(study):
    binary = {
        "fay-herriot": pysae.FayHerriot(),
        "assisted": pysae.ModelAssisted(formula="urban + poverty"),
        "smoothed": pysae.SmoothedModelAssisted(effect="iid"),
        "unit": pysae.UnitLevel(effect="iid", cluster_effect="signal"),
        "spde": pysae.UnitLevel(effect="spde", likelihood="binomial", mesh_edge=50),
        "glmm": pysae.Glmm(),
    }
    continuous = {"eblup": pysae.Eblup(), "unit": pysae.UnitLevel(effect="iid"), "naive": Naive()}
    process = Process(spatial_sd=1, range=200, cluster_sd=0.2)
    for models, residual_sd in ((binary, None), (continuous, 1.0)):
        changes = {"models": models, "process": replace(process, residual_sd=residual_sd)}
        found = replace(study, by=None, design=TwoStage(clusters=40, strata="province"), **changes)
        found = found.run(1, seed=1)
        assert found.failures.empty, found.failures["error"].tolist()
        table = found.scores()
        assert (table["mse"] < found.estimates["truth"].var() / 2).all()
        assert table["crps"].between(0, table["mae"]).all()
    naive = found.estimates.query("model == 'naive'").dropna()
    closed = scoringrules.crps_normal(*naive[["truth", "mean", "sd"]].to_numpy().T)
    np.testing.assert_allclose(naive["crps"], closed, rtol=2e-3)


def test_results_do_not_depend_on_workers_or_on_other_models(study):
    distributed = pytest.importorskip("distributed")
    smooth = {"smooth": pysae.FayHerriot(effect="iid")}
    study = replace(study, models=study.models | smooth, redraw="both")
    alone = study.run(4, seed=3, workers=1)
    assert_frame_equal(study.run(4, seed=3, workers=2).estimates, alone.estimates, check_exact=True)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(2) as threads,
    ):
        for executor in (client.get_executor(), threads):
            other = study.run(4, seed=3, executor=executor)
            assert_frame_equal(other.estimates, alone.estimates, check_exact=True)
            assert_frame_equal(other.notes, alone.notes)
    fewer = replace(study, models=smooth).run(2, seed=3, workers=1).estimates
    same = alone.estimates.query("model == 'smooth' and replicate < 2").reset_index(drop=True)
    assert_frame_equal(fewer, same, check_exact=True)


def test_a_failed_fit_is_counted_listed_and_warned_of(study, tmp_path):
    study = replace(study, models={"naive": Naive(), "moody": Moody()})
    pairs = [study.replicate(number, seed=1) for number in range(6)]
    odd = [n for n, (census, s) in enumerate(pairs) if s.align(census.areas).y.sum() % 2]
    words = f"'moody' failed in {len(odd)} of 6 replicates.*An odd number"
    with pytest.warns(pysae.PysaeWarning, match=words):
        results = study.run(6, seed=1, workers=1)
    assert results.failures["replicate"].tolist() == odd
    with pytest.warns(pysae.PysaeWarning, match=words):
        table = results.scores()
    assert table["failed"].tolist() == [0, len(odd)]
    assert table["mse"].nunique() == 2
    assert results.scores(common=True)["mse"].nunique() == 1
    assert results.ranking()["difference"].tolist() == [0, 0]
    results.write(tmp_path)
    assert pd.read_csv(tmp_path / "failures.csv")["replicate"].tolist() == odd
    assert pd.read_csv(tmp_path / "estimates.csv")["failed"].sum() == 12 * len(odd)


def test_a_model_that_never_fits_has_empty_scores(study):
    models = {"naive": Naive(), "wrong": pysae.UnitLevel(formula="rain")}
    table = replace(study, models=models).run(2, seed=1, workers=1).scores().set_index("model")
    assert table.loc["wrong", "failed"] == 2
    assert table.loc["wrong", ["mse", "coverage", "crps"]].isna().all()
    with pytest.raises(pysae.FitError, match=r"Every fit of the study failed.*'rain'"):
        replace(study, models={"wrong": models["wrong"]}).run(2, seed=1, workers=1)
    coarse = {"coarse": pysae.FayHerriot(effect="iid", effect_level="province")}
    with pytest.raises(pysae.FitError, match="estimates by 'province', which is not the study's"):
        replace(study, models=coarse, by=None).run(1, seed=1)


def test_areas_with_no_estimate_or_interval_are_counted(study):
    sparse = replace(study, by=None, design=TwoStage(clusters=2, strata="province"))
    with pytest.warns(pysae.PysaeWarning, match=r"has no estimate in \d+ and no interval"):
        results = sparse.run(1, seed=1)
    census, survey = sparse.replicate(0, seed=1)
    clusters = survey.align(census.areas).clusters_by_area(len(census.areas))
    direct = results.scores().set_index("model").loc["direct"]
    assert direct["no_estimate"] == (clusters == 0).sum()
    assert direct["no_interval"] == (clusters < 2).sum()
    assert results.notes["note"].str.contains("no valid variance").any()


def test_an_interrupted_study_resumes(study, tmp_path):
    path, resumed, longer = tmp_path / "study.jsonl", Counting(), Counting()
    with pytest.raises(KeyboardInterrupt):
        study.run(5, checkpoint=path, executor=Counting(most=3))
    path.write_bytes(path.read_bytes()[:-20])
    results = study.run(5, checkpoint=path, executor=resumed)
    assert resumed.submitted == 3
    whole = study.run(5, seed=results.seed, workers=1)
    assert_frame_equal(results.estimates, whole.estimates, check_exact=True)
    study.run(6, checkpoint=path, executor=longer)
    assert longer.submitted == 1


def test_a_replicate_whose_engine_was_absent_is_tried_again(study, tmp_path):
    study, again = replace(study, models={"moody": Moody(error=pysae.EngineError)}), Counting()
    failed = study.run(6, seed=1, checkpoint=tmp_path / "run", workers=1).scores()["failed"].item()
    study.run(6, checkpoint=tmp_path / "run", executor=again)
    assert again.submitted == failed > 0


def test_the_checkpoint_of_another_study_is_refused(study, demo, districts, tmp_path):
    path, clusters = tmp_path / "study.jsonl", tmp_path / "clusters.csv"
    table = pd.read_csv(demo / "frame.csv")[["province"]]
    table.assign(clusters=20).to_csv(clusters, index=False)
    study = replace(study, design=TwoStage(clusters=clusters))
    study.run(1, seed=1, checkpoint=path)
    kept, chain = path.read_bytes(), list(zip(districts.ids, districts.ids[1:], strict=False))
    relinked = pysae.Areas(
        demo / "districts.gpkg", id="district", parent="province", neighbours=chain
    )

    def refused(seed=1, **changes):
        with pytest.raises(pysae.InputError, match="is of a run with other data, models"):
            replace(study, **changes).run(1, seed=seed, checkpoint=path)

    refused(seed=2)
    refused(level=0.9)
    refused(redraw="both")
    refused(models={"naive": Naive(), "direct": pysae.Direct(lonely="remove")})
    refused(process=replace(PROCESS, cluster_sd=0.31))
    refused(design=TwoStage(clusters=clusters, households=20))
    refused(census=study.census.assign(people=lambda table: table["people"] + 1))
    refused(census=Census(study.census.table, relinked))
    refused(population=study.census.population())
    table.assign(clusters=21).to_csv(clusters, index=False)
    refused()
    assert path.read_bytes() == kept


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"models": [Naive()]}, "Give the models by name"),
        ({"models": {"direct": pysae.Direct}}, "Give the models by name"),
        ({"design": 10}, "design must be a TwoStage"),
        ({"design": TwoStage(clusters=9999)}, "fewer enumeration areas"),
        ({"process": None}, "The census has no outcome"),
        ({"process": None, "redraw": "both"}, "give a `process`"),
        ({"redraw": "outcomes", "design": replace(DESIGN, oversample="risk")}, "cannot stay"),
        ({"level": 80}, "level is 80"),
        ({"by": "county"}, "county"),
    ],
)
def test_a_bad_study_is_refused_before_any_fit(study, changes, words):
    with pytest.raises(pysae.InputError, match=words):
        replace(study, **changes).run(2, seed=1, executor=Counting(most=0))
