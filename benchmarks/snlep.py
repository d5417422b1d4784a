"""The SNLEP and its MSE on 774 areas, against mgcv's REML fit of the same model.

    python benchmarks/snlep.py

It takes Nigeria's LGAs from ../shared if they are there, and else simulates as many areas.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pysae
from pysae.engines.r.worker import call_file
from pysae.errors import EngineError, PysaeWarning
from pysae.models import bases

NIGERIA = Path(__file__).resolve().parents[2] / "shared" / "data" / "nigeria"
KNOTS = 100
RUNS = 5


def nigeria():
    design = {"weight": "weight", "cluster": "cluster", "strata": "stratum"}
    survey = pysae.Survey(
        NIGERIA / "clusters.csv", outcome="vaccinated", trials="children", area="lga", **design
    )
    return survey, pysae.Areas(NIGERIA / "lgas.gpkg", id="lga")


def simulated():
    """774 square areas, 678 of them sampled, with about nine people in each."""
    import geopandas
    import shapely

    rng, ids = np.random.default_rng(1), np.arange(774)
    lon, lat = 3 + ids % 31 / 3, 4 + ids // 31 / 3
    squares = shapely.box(lon, lat, lon + 1 / 3, lat + 1 / 3)
    shapes = geopandas.GeoDataFrame({"area": ids}, geometry=squares, crs=4326)
    eta = np.sin(lon) * np.cos(lat / 2) + 0.4 * rng.standard_normal(len(ids))
    trials = 1 + rng.poisson(8, len(ids))
    rows = pd.DataFrame(
        {"area": ids, "n": trials, "y": rng.binomial(trials, 1 / (1 + np.exp(-eta)))}
    )
    survey = pysae.Survey(rows.sample(678, random_state=1), outcome="y", trials="n", area="area")
    return survey, pysae.Areas(shapes, id="area")


def timed(model, survey, areas):
    """The median seconds from read inputs to the table with its MSEs, and that table."""
    seconds = []
    for _ in range(RUNS):
        start = time.perf_counter()
        table = model.fit(survey, areas, engine="native").estimate().table(details=True)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), table


def against_mgcv(seconds, table, areas):
    points = bases.to_unit_box(areas.centroids)
    data = {
        "share": table["direct"].fillna(0).to_numpy(),
        "size": table["effective_size"].to_numpy(),
        "x": np.column_stack([np.ones(len(points)), points]),
        "z": bases.radial_basis(points, bases.space_filling_knots(points, KNOTS)),
    }
    for fitter in ("gam", "bam"):
        theirs = call_file(Path(__file__).with_suffix(".R"), "fit_mgcv", fitter=fitter, **data)
        gap = np.abs(theirs["fitted"] - table["mean"][data["size"] > 0]).max()
        took = theirs["seconds"][0]
        print(
            f"mgcv's {fitter}, the fit alone: {took:.1f} s, {took / seconds:.0f} times as long; "
            f"estimates differ by up to {gap:.1e}"
        )


def main():
    # pysae fits on one thread, so R gets one too.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.simplefilter("ignore", PysaeWarning)
    survey, areas = nigeria() if NIGERIA.is_dir() else simulated()
    print(f"{'Nigeria' if NIGERIA.is_dir() else 'Simulated data'}, {len(areas)} areas")
    for name, effect in (("EP", "iid"), ("SEP", "sar"), ("NSEP", "nonstationary")):
        print(f"{name} with its MSE: {timed(pysae.Glmm(effect=effect), survey, areas)[0]:.3f} s")
    seconds, table = timed(pysae.Glmm(effect="spline", knots=KNOTS), survey, areas)
    print(f"SNLEP with its MSE: {seconds:.3f} s", flush=True)
    try:
        against_mgcv(seconds, table, areas)
    except EngineError as error:
        print(f"mgcv was not run. {error}")


if __name__ == "__main__":
    main()
