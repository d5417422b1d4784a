"""`pysae setup-r`: install the R packages, at the versions that pysae is made for."""

import argparse
import subprocess
from pathlib import Path

from pysae.engines.r import locate
from pysae.engines.r.probe import PACKAGES
from pysae.errors import EngineError, choose


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "packages",
        nargs="*",
        metavar="PACKAGE",
        help="survey, INLA or SUMMER, each with what it needs (default: all three)",
    )
    parser.add_argument("--library", metavar="DIR", help="where to install (default: your own)")
    parser.add_argument(
        "--cran", metavar="URL", default="https://cloud.r-project.org", help="a mirror of CRAN"
    )
    parser.add_argument(
        "--inla-repository",
        metavar="URL",
        default="https://inla.r-inla-download.org/R/stable",
        help="a mirror of INLA's repository",
    )
    parser.add_argument("--force", action="store_true", help="install what is there afresh")
    parser.add_argument("--list", action="store_true", help="print the versions; install nothing")


def run(arguments: argparse.Namespace) -> int:
    package = locate.package_folder()
    pins = package / "inst" / "packages.csv"
    if arguments.list:
        print(pins.read_text(), end="")
        return 0
    for name in arguments.packages:
        choose("The package", name, PACKAGES)
    library = Path(arguments.library).expanduser().absolute() if arguments.library else "-"
    script = [package / "inst" / "setup.R", package, pins, library]
    options = [arguments.cran, arguments.inla_repository, str(arguments.force).upper()]
    command = [locate.require_r(), "--no-echo", "--no-restore", f"--file={script[0]}", "--args"]
    command += [*script[1:], *options, *(arguments.packages or PACKAGES)]
    if subprocess.run(list(map(str, command)), stdin=subprocess.DEVNULL, check=False).returncode:
        raise EngineError(
            "The R packages could not all be installed; R's reasons are above. If a dependency "
            "did not compile, install the system's own build of it (on Debian, r-cran-NAME), and "
            "run this again. Behind a firewall, name mirrors with --cran and --inla-repository."
        )
    if arguments.library:
        print(f"If R does not already look there, run `export R_LIBS={library}`.")
    print("Run `pysae doctor` to check them.")
    return 0
