"""County means of California's Academic Performance Index, scored against the true ones.

    python examples/california_schools.py

The `api` data of R's survey package hold all 6,194 schools, and a stratified sample of 200. So each
estimator can be scored on real data. It needs R with survey, for the data.
"""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import pysae
from pysae.validation import scores

# `meals` is the percentage of pupils with subsidised meals, and `stype` the stratum.
TERMS = "meals + stype"
MODELS = {
    "direct": pysae.Direct(),
    "Fay-Herriot": pysae.FayHerriot(effect="iid", formula="meals"),
    "model-assisted": pysae.ModelAssisted(formula=TERMS),
    "smoothed model-assisted": pysae.SmoothedModelAssisted(
        effect="iid", formula=TERMS, area_formula="meals"
    ),
    "unit-level": pysae.UnitLevel(effect="iid", formula=TERMS),
    "nested-error EBLUP": pysae.Eblup(formula=TERMS),
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        schools, sample = (pd.read_csv(f"{folder}/{name}.csv") for name in ("apipop", "apistrat"))
    counties = pysae.Areas.from_ids(schools["cname"], name="cname")
    survey = pysae.Survey(sample, outcome="api00", weight="pw", strata="stype", area="cname")
    people = pysae.Population.from_units(
        schools[["cname", "meals", "stype"]], counties, area="cname"
    )
    truth = schools.groupby("cname")["api00"].mean()

    tables = {
        name: model.fit(survey, counties, people, engine="native", seed=1)
        .estimate()
        .table()
        .set_index("area")
        for name, model in MODELS.items()
    }
    valid, rows = tables["direct"]["sd"].notna(), {}
    for name, table in tables.items():
        table = table.assign(truth=truth)
        some, own = table[valid], table.dropna(subset="sd")
        rows[name] = {
            f"RMSE in the {valid.sum()} with a direct interval": scores.rmse(
                some["mean"], some.truth
            ),
            "counties with an interval": len(own),
            "95% coverage there": scores.coverage(own.lower, own.upper, own.truth),
        }
    result = pd.DataFrame(rows).T
    print(result.round(2).to_string())
    return result


if __name__ == "__main__":
    main()
