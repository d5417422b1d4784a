"""The `r` engine: survey for design-based steps, and R-INLA for latent Gaussian models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pysae.arrays import Floats, Mask
from pysae.engines.problems import LatentProblem, Means, MeansProblem, Posterior, RegressionProblem
from pysae.engines.r import locate, worker
from pysae.engines.r.tables import Tables, problem_tables
from pysae.errors import listing, warn


class REngine:
    """Solves each problem in a worker process, which is ended after `timeout` seconds."""

    name = "r"
    packages: tuple[str, ...] = ("survey", "INLA", "fmesher", "Matrix")

    def __init__(self, timeout: float | None = None) -> None:
        self.timeout = timeout

    def means(self, problem: MeansProblem) -> Means:
        return Means(**self._call("survey_means", problem_tables(problem), ["survey"]))

    def regression(self, problem: RegressionProblem) -> Floats:
        return self._call("survey_coefficients", problem_tables(problem), ["survey"])

    def posterior(self, problem: LatentProblem, *, draws: int, seed: int) -> Posterior:
        tables = problem_tables(problem, draws=draws, seed=seed)
        warn_of_separation(problem)
        return as_posterior(self._call("inla_posterior", tables, ["INLA"]))

    def versions(self) -> dict[str, str]:
        """The versions of R, rpy2, and those of the engine's packages that are installed."""
        found = worker.call("installed_versions", {"packages": np.array(self.packages)})
        return {name: values[0] for name, values in found.items()} | {"rpy2": locate.rpy2_version()}

    def _call(self, function: str, tables: Tables, needs: Sequence[str]) -> Any:
        return worker.call(function, {"problem": tables}, needs=needs, timeout=self.timeout)


def warn_of_separation(problem: LatentProblem) -> None:
    """With no events or only events in a class, its coefficient's posterior is far from normal."""
    if problem.trials is None:
        return

    def one_sided(rows: Mask) -> bool:
        events, trials = problem.y[rows].sum(), np.asarray(problem.trials)[rows].sum()
        return bool(trials > 0 and events in (0, trials))

    terms = [
        name
        for name, column in zip(problem.names, problem.x.T, strict=True)
        if len(values := np.unique(column)) <= 2 and any(one_sided(column == v) for v in values)
    ]
    if terms:
        warn(
            f"The outcome never varies within a class of {listing(terms)}. Only the prior limits "
            "that coefficient, and INLA's approximation is then unreliable. Narrow the prior of "
            "the fixed effects, drop the term, or compare with the native engine."
        )


def as_posterior(reply: dict[str, Any]) -> Posterior:
    """The `Posterior` in R's reply, where an empty list has no names."""
    return Posterior(
        reply["fixed"], reply["effect"], dict(reply["hyper"]), dict(reply["marginals"])
    )
