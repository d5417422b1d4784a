"""What a user waits for at the command line."""

import subprocess
import sys

from benchmarks.common import DESIGN, seconds, show
from pysae.engines.choice import r_packages
from pysae.engines.r import worker


def main(folder, scratch):
    design = [part for name, column in DESIGN.items() for part in (f"--{name}", column)]
    states = [
        "--area",
        "state",
        "--map",
        "states.gpkg",
        "--frame",
        "frame.csv",
        "--model",
        "unit",
        "--engine",
        "native",
    ]
    commands = {
        "`pysae --help`": ["--help"],
        "a native unit-level run for states, with its report": [
            *("estimate", "clusters.csv", *design, *states, "--out", scratch / "out")
        ],
    }
    times = {}
    for name, arguments in commands.items():
        command = [sys.executable, "-m", "pysae", *arguments]
        times[name] = seconds(
            lambda c=command: subprocess.run(c, cwd=folder, check=True, capture_output=True), 5
        )
    for package in sorted(r_packages() & {"survey", "INLA"}):

        def cold(package=package):
            worker.shutdown()
            worker.call("package_state", {"package": package, "load": True})

        times[f"the R worker's cold start, with {package}"] = seconds(cold)
    show("Starting", [{"what": name, "seconds": f"{took:.2f}"} for name, took in times.items()])
