"""A problem as R takes it: a few tables of numbers, with codes from 1.

The worker and an exported folder get the same tables. r/R/survey.R and r/R/inla.R describe them.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from pysae.arrays import Floats
from pysae.engines.priors import PC
from pysae.engines.problems import (
    Bym2,
    Design,
    Iid,
    LatentProblem,
    MeansProblem,
    Problem,
    RegressionProblem,
    Spde,
)
from pysae.errors import InputError

Tables = dict[str, pa.Table]
_EFFECTS = {type(None): "none", Iid: "iid", Bym2: "bym2", Spde: "spde"}


def problem_tables(problem: Problem, *, draws: int = 0, seed: int = 0) -> Tables:
    """The tables of any kind of problem."""
    if isinstance(problem, MeansProblem):
        return _means(problem)
    if isinstance(problem, RegressionProblem):
        return _regression(problem)
    return _latent(problem, draws, seed)


def _row(**values: Any) -> pa.Table:
    return pa.table({name: [value] for name, value in values.items()})


def _numbers(name: str, values: Any) -> Floats:
    # INLA reads a missing covariate as 0, and a missing response as one to predict.
    if not np.isfinite(values).all():
        raise InputError(f"The model's {name} has missing or infinite values. Fill or drop them.")
    return np.asarray(values, dtype=float)


def _covariates(x: Floats) -> dict[str, Floats]:
    return {f"x{j}": column for j, column in enumerate(_numbers("matrix", x).T, 1)}


def _sample(y: Floats, design: Design) -> dict[str, Any]:
    return {
        "y": _numbers("outcome", y),
        "weight": _numbers("weight", design.weight),
        "cluster": design.cluster + 1,
        "stratum": design.stratum + 1,
    }


def _means(problem: MeansProblem) -> Tables:
    outside = problem.domain < 0
    columns = _sample(np.where(outside, 0.0, problem.y), problem.design)
    return {
        "settings": _row(domains=problem.domains, lonely=problem.design.lonely),
        "observations": pa.table(columns | {"domain": pa.array(problem.domain + 1, mask=outside)}),
    }


def _regression(problem: RegressionProblem) -> Tables:
    covariates = _covariates(problem.x)
    return {
        "settings": _row(logistic=problem.logistic, lonely=problem.design.lonely),
        "observations": pa.table(_sample(problem.y, problem.design) | covariates),
        "fixed": pa.table({"column": list(covariates)}),
    }


def _latent(problem: LatentProblem, draws: int, seed: int) -> Tables:
    effect, covariates = problem.effect, _covariates(problem.x)
    measured = {"y": problem.y, "trials": problem.trials, "variance": problem.variance}
    columns: dict[str, Any] = {
        name: _numbers(name, values) for name, values in measured.items() if values is not None
    }
    if isinstance(effect, Iid | Bym2):
        columns["area"] = effect.index + 1
    if problem.cluster is not None:
        columns["cluster"] = problem.cluster.index + 1
    tables = {
        "settings": _row(
            likelihood=problem.likelihood,
            effect=_EFFECTS[type(effect)],
            size=0 if effect is None else effect.size,
            draws=draws,
            seed=_r_seed(seed),
        ),
        "observations": pa.table(columns | covariates),
        "fixed": pa.table(
            {
                "column": list(covariates),
                "name": list(problem.names),
                "mean": [float(prior.mean) for prior in problem.fixed],
                "variance": [float(prior.variance) for prior in problem.fixed],
            }
        ),
        "pc_priors": _pc_priors(problem),
    }
    if problem.icc is not None:
        tables["icc_prior"] = _row(mean=problem.icc.mean, variance=problem.icc.variance)
    if isinstance(effect, Bym2):
        tables |= _graph(effect)
    if isinstance(effect, Spde):
        tables |= _mesh(effect)
    return tables


def _r_seed(seed: int) -> int:
    """R's seeds have 31 bits. Larger ones are hashed, so that all their bits count."""
    return int(seed if seed < 2**31 else np.random.SeedSequence(seed).generate_state(1)[0] >> 1)


def _pc_priors(problem: LatentProblem) -> pa.Table:
    priors: dict[str, PC | None] = {
        name: getattr(problem.effect, name, None) for name in ("sd", "phi", "range")
    }
    priors["cluster_sd"] = None if problem.cluster is None else problem.cluster.sd
    priors["residual_sd"] = problem.residual_sd if problem.variance is None else None
    rows = [
        {"parameter": name, "u": prior.u, "alpha": prior.alpha}
        for name, prior in priors.items()
        if prior is not None
    ]
    fields = [("parameter", pa.string()), ("u", pa.float64()), ("alpha", pa.float64())]
    return pa.Table.from_pylist(rows, pa.schema(fields))


def _graph(effect: Bym2) -> Tables:
    first, second = sparse.triu(effect.icar.adjacency, 1).nonzero()
    logit_phi, log_density = effect.icar.phi_prior(effect.phi)
    return {
        "neighbours": pa.table({"first": first + 1, "second": second + 1}),
        "phi_prior": pa.table({"logit_phi": logit_phi, "log_density": log_density}),
    }


def _mesh(effect: Spde) -> Tables:
    weights = sparse.coo_array(effect.projection)
    return {
        "vertices": pa.table(dict(zip("xy", effect.mesh.vertices.T, strict=True))),
        "triangles": pa.table(dict(zip("abc", effect.mesh.triangles.T + 1, strict=True))),
        "projection": pa.table(
            {"observation": weights.row + 1, "vertex": weights.col + 1, "weight": weights.data}
        ),
    }
