"""Tables 2 and 3 of Fuglstad, Li and Wakefield, for the models that have no covariates.

    python examples/nigeria_validation.py DATA

DATA is as for nigeria.py. Each state is held out in turn, and then each of ten folds of clusters.
"""

import argparse
from pathlib import Path

import pandas as pd

import pysae


def models(mesh_edge):
    # The paper's range is 3 degrees, which is about 333 km.
    field = pysae.Priors(range=pysae.PC(333, 0.5), sd=pysae.PC(0.5, 0.5))
    return {
        "FH-IID": pysae.FayHerriot(effect="iid", effect_level="state"),
        "FH-BYM": pysae.FayHerriot(effect="bym2", effect_level="state"),
        "UL-Int": pysae.UnitLevel(effect="none"),
        "UL-IID(A1)": pysae.UnitLevel(effect="iid", effect_level="state"),
        "UL-BYM(A1)": pysae.UnitLevel(effect="bym2", effect_level="state"),
        "UL-BYM(A2)": pysae.UnitLevel(effect="bym2"),
        "UL-GRF": pysae.UnitLevel(effect="spde", priors=field, mesh_edge=mesh_edge),
    }


def main(data, engine, draws, mesh_edge, only):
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
        lon="lon",
        lat="lat",
    )
    raster, frame = data / "population.tif", data / "frame.csv"
    people = pysae.Population.from_raster(raster, lgas, frame=frame, block=5)
    chosen = {name: model for name, model in models(mesh_edge).items() if name in (only or [name])}
    unit_level = {name: model for name, model in chosen.items() if name.startswith("UL")}
    options = {"by": "state", "engine": engine, "draws": draws, "seed": 1}
    with pd.option_context("display.width", 200, "display.max_columns", 20):
        for scheme, these in (("area", chosen), ("k-fold", unit_level)):
            result = pysae.validate(these, survey, lgas, people, scheme=scheme, **options)
            table = result.comparison.set_index("model").loc[list(these)]
            print(f"\nScheme: {scheme}\n{table.round(3)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--engine", default="native")
    parser.add_argument("--draws", type=int, default=2000)
    parser.add_argument("--mesh-edge", type=float, help="in km")
    parser.add_argument("--only", nargs="+", choices=list(models(None)))
    main(**vars(parser.parse_args()))
