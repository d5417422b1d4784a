"""Aggregation over a million cells, and the thresholds of a hundred million."""

import time
import warnings
from dataclasses import replace

import numpy as np
import rasterio
from loky import ProcessPoolExecutor
from rasterio.windows import Window

import pysae
from benchmarks.common import lgas_in, peak_gigabytes, seconds, show, survey_in
from pysae.results import aggregation

FINER = 10


def alone(function, *arguments):
    """Run in a new process, whose peak memory is then the function's."""
    quiet = ("ignore", pysae.PysaeWarning)
    with ProcessPoolExecutor(1, initializer=warnings.simplefilter, initargs=quiet) as pool:
        return pool.submit(function, *arguments).result()


def exponentials(number):
    """NumPy's time on one core, for blocks that stay in its cache."""
    block = np.random.default_rng(0).normal(size=65_536).astype(np.float32)
    out = np.empty_like(block)
    return seconds(lambda: [np.exp(block, out=out) for _ in range(number // len(block))])


def aggregate(folder, effect):
    start, lgas = time.perf_counter(), lgas_in(folder)
    people = pysae.Population.from_raster(
        folder / "population.tif",
        lgas,
        frame=folder / "frame.csv",
        covariates={"friction": folder / "friction.tif"},
    )
    survey = survey_in(folder / "clusters.csv", lon="lon", lat="lat")
    fit = pysae.UnitLevel(effect=effect).fit(survey, lgas, people, engine="native", seed=1)
    ours = fit.estimate().values
    whole, peak = time.perf_counter() - start, peak_gigabytes()
    took, unit = seconds(fit.estimate), exponentials(1000 * len(people.units))

    some = replace(
        fit.posterior, fixed=fit.posterior.fixed[:, :20], effect=fit.posterior.effect[:, :20]
    )
    units, predictor = people.units, fit.surface.over(people)
    shares = aggregation.shares_of(
        units.area, units.size, np.arange(len(units)), (len(lgas), len(units))
    )
    exact = aggregation.by_quadrature(shares, predictor, some, some.hyper["cluster_sd"][:20])
    return {
        "effect": effect,
        "cells": f"{len(units):,}",
        "aggregation, s": f"{took:.2f}",
        "NumPy's exponentials, s": f"{unit:.2f}",
        "ratio": f"{took / unit:.1f}",
        "largest error": f"{np.nanmax(np.abs(ours[:, :20] - exact)):.0e}",
        "files to table, s": f"{whole:.1f}",
        "peak, GB": f"{peak:.2f}",
    }


def write_finer(source, target):
    """Split each cell into a hundred, with its people shared out unevenly."""
    rng = np.random.default_rng(0)
    with rasterio.open(source) as coarse:
        people, profile = coarse.read(1), coarse.profile
    height, width = np.array(people.shape) * FINER
    at = profile["transform"]
    profile |= {
        "height": height,
        "width": width,
        "transform": at * at.scale(1 / FINER),
        "zlevel": 1,
    }
    with rasterio.open(target, "w", **profile | {"tiled": False, "blockysize": FINER}) as fine:
        for row, values in enumerate(people):
            strip = np.repeat(values, FINER) * rng.random((FINER, width), np.float32) / 50
            fine.write(strip, 1, window=Window(0, row * FINER, width, FINER))


def threshold(folder, raster):
    lgas, start = lgas_in(folder), time.perf_counter()
    found = pysae.Population.from_raster(raster, lgas, frame=folder / "frame.csv").urban_map
    took, peak = time.perf_counter() - start, peak_gigabytes()
    return {
        "cells on the map": f"{sum(int((row < 2).sum()) for row in found.values):,}",
        "seconds": f"{took:.1f}",
        "peak, GB": f"{peak:.2f}",
        "largest miss of a share": f"{(found.table.achieved - found.table.target).abs().max():.0e}",
    }


def main(folder, scratch):
    rows = [alone(aggregate, folder, effect) for effect in ("bym2", "spde")]
    show("1,000 draws over all cells, with a covariate and the cluster effect", rows)
    write_finer(folder / "population.tif", scratch / "fine.tif")
    rasters = (folder / "population.tif", scratch / "fine.tif")
    show("Urban thresholds", [alone(threshold, folder, raster) for raster in rasters])
