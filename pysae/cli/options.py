"""The options of `estimate`, `validate` and `crosscheck`: one table for flags and TOML keys."""

import argparse
from dataclasses import dataclass

ENGINES = ("auto", "r", "summer", "native")
MODELS = {
    "direct": "Direct",
    "fay-herriot": "FayHerriot",
    "unit": "UnitLevel",
    "model-assisted": "ModelAssisted",
    "smoothed-model-assisted": "SmoothedModelAssisted",
    "eblup": "Eblup",
    "glmm": "Glmm",
}


@dataclass(frozen=True)
class Option:
    """A flag `--foo-bar`, which is `foo_bar` in a TOML file.

    `value` names what it takes: `N` a whole number, `X` a number, `FILE` or `DIR` a path,
    `NAME=...` a pair, "" nothing, and anything else text.
    """

    name: str
    value: str
    help: str
    many: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def kind(self) -> type:
        return {"N": int, "X": float, "": bool}.get(self.value, str)

    @property
    def pairs(self) -> bool:
        return "=" in self.value

    @property
    def path(self) -> bool:
        return self.value.endswith(("FILE", "DIR"))


GROUPS = {
    "survey": [
        Option("outcome", "COLUMN", "the response, or a condition such as 'mv106 == 0'"),
        Option("trials", "COLUMN", "a row is a count out of this many, each of the row's weight"),
        Option("weight", "COLUMN", "the design weight"),
        Option("cluster", "COLUMN", "the primary sampling unit; without it each row is its own"),
        Option("strata", "COLUMN", "the design's strata; repeat it to cross columns", many=True),
        Option("urban", "COLUMN", "urban or rural residence"),
        Option("area", "COLUMN", "the row's area; without it, its point is located on the map"),
        Option("lon", "COLUMN", "longitude, in degrees"),
        Option("lat", "COLUMN", "latitude, in degrees"),
        Option("se", "COLUMN", "rows are ready-made direct estimates with this standard error"),
        Option(
            "where", "CONDITION", "a subpopulation, such as 'age <= 49'; the design stays whole"
        ),
        Option("parent", "COLUMN", "the row's parent area (default: as --map-parent, if there)"),
        Option("kind", "NAME", "of outcome: binary, continuous or count (default: detected)"),
        Option("missing", "CODE", "a code for no answer: 98, or COLUMN=98", many=True),
        Option("rename", "FILE", "a table of your names for areas, and the map's"),
        Option("max_distance", "X", "km that a location may lie outside its area (default: 10)"),
        Option("dhs", "", "find the design by DHS's usual names"),
        Option("mics", "", "find the design by MICS's usual names"),
        Option("gps", "FILE", "the survey's file of cluster locations"),
        Option("indicator", "NAME", "measles, neonatal-mortality, secondary-education or hiv"),
        Option("hiv_file", "FILE", "the DHS file of HIV tests (AR)"),
        Option("sheet", "NAME", "the worksheet, if there are several"),
        Option("encoding", "NAME", "the text's code page, such as cp1251"),
        Option("decimal", "MARK", "the decimal mark, where the file leaves it in doubt"),
    ],
    "map": [
        Option("map", "FILE", "the areas' polygons"),
        Option("map_id", "COLUMN", "their id column (default: as --area)"),
        Option("map_parent", "COLUMN", "a coarser level"),
        Option("map_crs", "CRS", "the map's CRS, if its file has none"),
        Option("map_layer", "NAME", "the layer, if the file has several"),
        Option("neighbours", "FILE", "pairs of neighbouring ids, beside or in place of a map"),
    ],
    "population": [
        Option("frame", "FILE", "areas or their parents: id, urban_share, population, covariates"),
        Option("frame_column", "NAME=COLUMN", "the frame's own name for one of those", many=True),
        Option("population", "FILE", "a raster of the number of people in each cell"),
        Option("covariate", "NAME=FILE", "a covariate's raster", many=True),
        Option("threshold_on", "FILE", "the all-age raster to find urban cells on, if another"),
        Option("calibrate", "", "scale urban and rural cells to the frame's totals"),
        Option("block", "N", "sum cells into blocks of N by N"),
        Option("fill_km", "X", "how far to look from a covariate's nodata (default: 10)"),
        Option("units", "FILE", "a table of population units, with the survey's column names"),
        Option("units_size", "COLUMN", "the number of people in each of its rows (default: 1)"),
    ],
    "model": [
        Option("model", "MODEL[:EFFECT]", f"{', '.join(MODELS)} (default: direct)", many=True),
        Option("effect", "EFFECT", "none, iid, bym2, spde; sar, nonstationary, spline", many=True),
        Option("likelihood", "NAME", "lono-binomial, binomial, beta-binomial, gaussian, poisson"),
        Option("formula", "TERMS", "as 'urban * poverty' (default: the --covariates, and urban)"),
        Option("area_formula", "TERMS", "area covariates of smoothed-model-assisted"),
        Option("effect_level", "COLUMN", "put the area effect on this coarser column of the map"),
        Option("scale", "NAME", "of an area-level model: logit, log or identity"),
        Option("cluster_effect", "NAME", "overdispersion, measurement-error, signal or none"),
        Option(
            "prior",
            "NAME=A,B",
            "u,alpha of sd, phi, range (km), cluster_sd, residual_sd; mean,variance of fixed, icc",
            many=True,
        ),
        Option("mesh_edge", "X", "the side of the mesh's triangles, in km"),
        Option("mesh_margin", "X", "how far the mesh reaches past the map, in km"),
        Option("lonely", "POLICY", "one-cluster strata: adjust, average, certainty, remove, fail"),
        Option("repair_variances", "", "model the direct variances that are zero or undefined"),
    ],
    "eblup and glmm": [
        Option("variant", "NAME", "of eblup: fay-herriot or nested-error (default: by the data)"),
        Option("method", "NAME", "reml (default) or ml"),
        Option("mse", "NAME", "analytic or bootstrap"),
        Option("replicates", "N", "of a bootstrap (default: 200)"),
        Option("target", "NAME", "mean (default) or total"),
        Option("sample_sizes", "NAME", "effective or actual (default: effective, given a design)"),
        Option("knots", "N", "of the spline"),
        Option("spline_formula", "TERM", "a covariate for the spline, in place of the centroids"),
        Option("degree", "N", "of the spline in a covariate: 1, 2 or 3"),
        Option("test_nonlinearity", "", "test the spline or nonstationary effect by a bootstrap"),
    ],
    "run": [
        Option("out", "DIR", "the folder for the results"),
        Option("by", "COLUMN", "report at this coarser column of the map, or 'national'"),
        Option("engine", "NAME", f"{', '.join(ENGINES)} (default: auto)"),
        Option("draws", "N", "posterior draws (default: 1000; 4000 when an area is held out)"),
        Option("seed", "N", "default: a random one, which is recorded"),
        Option("level", "X", "the intervals' probability (default: 0.95)"),
        Option("timeout", "X", "stop a step after this many seconds"),
        Option("workers", "N", "processes for refits and bootstraps (default: all cores)"),
        Option("title", "TEXT", "of the report"),
    ],
    "estimate": [
        Option("threshold", "X", "map the probability of exceeding this (default: the mean)"),
        Option("benchmark", "X", "make the draws agree with this national figure"),
        Option("benchmark_se", "X", "its standard error, if it is independent evidence"),
        Option("validate", "", "also hold out each area, and put the scores in the report"),
        Option("pixel_maps", "", "write pixels.tif: each cell's mean, SD and interval width"),
        Option("save_fit", "", "write fit.pysae, which pysae.load opens"),
        Option("export_r", "", "write r/, the data and a plain R script that repeats the fit"),
    ],
    "validate": [
        Option("scheme", "NAME", "what is held out: area (default), k-fold or area-clusters"),
        Option("folds", "N", "for k-fold (default: 10)"),
        Option("checkpoint", "FILE", "keep finished refits here, and resume from it"),
    ],
    "crosscheck": [
        Option("against", "FILE", "someone else's area, mean and sd, to check against R's"),
        Option(
            "tolerance", "X", "of a difference, in SDs, beyond Monte Carlo error (default: 0.15)"
        ),
        Option("sd_tolerance", "X", "of a ratio of SDs (default: 0.10)"),
    ],
}
OPTIONS = {option.name: option for group in GROUPS.values() for option in group}
OPTIONS["survey"] = Option("survey", "FILE", "")
OF_MODELS = ("model", "eblup and glmm")
SHARED = ("survey", "map", "population", *OF_MODELS, "run")


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    """Add a command's options. One that is not given is absent from the result."""
    parser.usage = "%(prog)s SURVEY --outcome COLUMN [options] --out DIR"
    parser.add_argument(
        "survey",
        metavar="SURVEY",
        help="CSV, TSV, Excel, Stata, SPSS or Parquet; or an analysis as a .toml file",
    )
    for title in (*SHARED, command):
        group = parser.add_argument_group(title)
        for option in GROUPS[title]:
            how: dict[str, object] = {"action": "store_true"}
            if option.value:
                action = "append" if option.many else "store"
                how = {"action": action, "type": option.kind, "metavar": option.value}
            group.add_argument(option.flag, help=option.help, default=argparse.SUPPRESS, **how)  # type: ignore[arg-type]
