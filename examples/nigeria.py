"""Measles vaccination in Nigeria's 37 states and 774 local government areas (LGAs), 2018.

    python examples/nigeria.py DATA OUT

DATA holds clusters.csv, lgas.gpkg, frame.csv and population.tif; docs/validation.md names their
sources. The analysis goes as Fuglstad, Li and Wakefield advise: direct estimates where the data
suffice, and a unit-level model only for areas that are too small for them.
"""

import argparse
from pathlib import Path

import pysae


def main(data, out, engine):
    lgas = pysae.Areas(data / "lgas.gpkg", id="lga", parent="state")
    survey = pysae.Survey(
        data / "clusters.csv",
        outcome="vaccinated",
        trials="children",
        weight="weight",
        cluster="cluster",
        strata="stratum",
        urban="residence",
        area="lga",
    )

    # A state has some 36 clusters: enough for a direct estimate, which smoothing improves a little.
    direct = pysae.Direct().fit(survey, lgas, engine=engine)
    smoothed = pysae.FayHerriot(effect_level="state").fit(survey, lgas, engine=engine, seed=1)
    print(direct.estimate(by="national"), smoothed.estimate(), sep="\n\n")
    pysae.write_report(
        out / "states.html",
        smoothed.estimate(),
        title="Measles vaccination by state",
        direct=direct.estimate(by="state"),
        parameters=smoothed.parameters(),
    )

    # An LGA has about two. Only the states' urban shares are known, so the raster gives the LGAs'.
    people = pysae.Population.from_raster(data / "population.tif", lgas, frame=data / "frame.csv")
    fit = pysae.UnitLevel(effect="bym2").fit(survey, lgas, people, engine=engine, seed=1)
    estimates = fit.estimate()
    surely_low = int((estimates.exceedance(0.5) < 0.05).sum())
    print(f"\n{fit}\n\n{surely_low} LGAs are below 50% with a probability of 95% or more.")
    estimates.write(out / "lgas.csv")
    pysae.write_report(
        out / "lgas.html",
        estimates,
        title="Measles vaccination by LGA",
        direct=direct.estimate(),
        parameters=fit.parameters(),
        threshold=0.8,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--engine", default="auto")
    main(**vars(parser.parse_args()))
