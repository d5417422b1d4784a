"""Each step on simulated data of Nigeria's size, and of ten times that."""

import time
from contextlib import contextmanager

import pysae
from benchmarks.common import lgas_in, peak_gigabytes, show, simulate, survey_in
from benchmarks.rasters import alone


def steps(folder):
    times = {}

    @contextmanager
    def step(name):
        start = time.perf_counter()
        yield
        times[name] = time.perf_counter() - start, peak_gigabytes()

    def fitted(model, **more):
        return model.fit(survey, lgas, **{"engine": "native", "seed": 1} | more)

    with step("map and neighbours"):
        lgas = lgas_in(folder)
        assert lgas.adjacency.nnz
    with step("locating clusters"):
        survey = survey_in(folder / "clusters.csv", lon="lon", lat="lat")
        survey.align(lgas)
    with step("rasters and thresholds"):
        covariates, frame = {"friction": folder / "friction.tif"}, folder / "frame.csv"
        raster = folder / "population.tif"
        people = pysae.Population.from_raster(raster, lgas, frame=frame, covariates=covariates)
    with step("direct"):
        direct = fitted(pysae.Direct()).estimate()
    with step("Fay-Herriot BYM2"):
        fitted(pysae.FayHerriot()).estimate()
    with step("model-assisted"):
        fitted(pysae.ModelAssisted(), population=people).estimate()
    with step("SNLEP"):
        fitted(pysae.Glmm(effect="spline")).estimate()
    for effect in ("bym2", "spde"):
        with step(f"unit-level {effect}: fit"):
            fit = fitted(pysae.UnitLevel(effect=effect), population=people)
        with step(f"unit-level {effect}: aggregation"):
            estimates = fit.estimate()
    with step("report"):
        pysae.write_report(folder / "report.html", estimates, direct=direct)
    return times


def main(scratch):
    found = []
    for times in (1, 10):
        (folder := scratch / f"times-{times}").mkdir()
        found.append(alone(steps, simulate(folder, times)))
    rows = [
        {
            "step": name,
            "Nigeria's size, s": f"{small:.2f}",
            "ten times, s": f"{found[1][name][0]:.2f}",
            "ratio": f"{found[1][name][0] / small:.1f}",
            "peak so far, GB": f"{found[1][name][1]:.2f}",
        }
        for name, (small, _) in found[0].items()
    ]
    show("Ten times the size: 13,240 clusters, 7,740 areas, 10.7 million cells", rows)
