"""The wheel, used from outside the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from countries import FLAGS

ROOT = Path(__file__).resolve().parents[1]
RUN = (
    "import os, sys, pysae.cli\n"
    "assert pysae.__file__.startswith(os.environ['PYTHONPATH'])\n"
    "sys.exit(pysae.cli.main())"
)


@pytest.fixture(scope="module")
def estimate(country, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(folder / "site")

    def run(name, options, **environment):
        command = [sys.executable, "-c", RUN, "estimate", "survey.csv", *FLAGS, *options.split()]
        environment = {**os.environ, "PYTHONPATH": str(folder / "site"), **environment}
        subprocess.run(
            [*command, "--out", folder / name], check=True, cwd=country.folder, env=environment
        )
        engines = json.loads((folder / name / "run.json").read_text())["engines"]
        return pd.read_csv(folder / name / "estimates.csv"), engines

    return run


def test_it_fits_natively_with_no_r_on_the_path(estimate, unit_fit):
    options = (
        "--area district --map districts.gpkg --frame district_frame.csv --model unit --seed 1"
    )
    table, engines = estimate("native", options, PATH="", R_HOME="")
    assert engines == {"posterior": "native"}
    assert table["mean"].tolist() == pytest.approx(unit_fit.estimate().table()["mean"])


def test_it_carries_its_r_code(r, estimate, country):
    table, engines = estimate("r", "")
    rows = country.rows
    assert engines == {"direct": "r"}
    assert table["mean"][0] == pytest.approx(
        rows.weight @ rows.vaccinated / (rows.weight @ rows.children)
    )
