"""`pysae doctor`: the state of each part of the R side, and the command that mends it."""

import argparse
import platform
import textwrap
import warnings

from pysae.errors import EngineError, PysaeWarning
from pysae.version import __version__

_NEEDS = {"native": (), "r": ("survey", "INLA"), "summer": ("survey", "INLA", "SUMMER")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--require",
        nargs="+",
        default=[],
        choices=["all", *_NEEDS, "survey"],
        metavar="ENGINE",
        help="exit with status 3 unless these work: r, summer, native, all, or survey for the "
        "r engine's design-based steps alone",
    )


def run(arguments: argparse.Namespace) -> int:
    print(f"pysae {__version__} on Python {platform.python_version()}\n")
    working = _report_parts()
    lacking = {
        engine: [part for part in parts if part not in working]
        for engine, parts in (_NEEDS | {"survey": ("survey",)}).items()
    }
    print()
    for engine in _NEEDS:
        state = f"needs {' and '.join(lacking[engine])}" if lacking[engine] else "ready"
        if engine == "r" and lacking[engine] == ["INLA"]:
            state = "ready for design-based steps; needs INLA for Bayesian fits"
        print(f"engine {engine:<7} {state}")
    required = _NEEDS if "all" in arguments.require else arguments.require
    failed = [engine for engine in required if lacking[engine]]
    if failed:
        print(f"\nRequired, and not ready: {', '.join(failed)}.")
    return EngineError.exit_status if failed else 0


def _report_parts() -> set[str]:
    """Print a line for each part, and return those that work."""
    from pysae.engines.r.checks import examine

    working = set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PysaeWarning)
        for found in examine():
            print(f"{found.part:<7} {found.state:<10} {found.version}".rstrip(), flush=True)
            if found.detail:
                print(textwrap.indent(found.detail, " " * 8))
            if found.remedy:
                print(f"        To mend it: {found.remedy}")
            if found.state == "ok":
                working.add(found.part)
    return working
