"""Design-based means and regressions."""

import numpy as np
from scipy.special import expit

from pysae.arrays import Floats
from pysae.engines.problems import Means, MeansProblem, RegressionProblem
from pysae.errors import FitError


def means(problem: MeansProblem) -> Means:
    """Hájek means, with the with-replacement variance of their linearised values."""
    design, domains = problem.design, problem.domains
    rows = np.flatnonzero(problem.domain >= 0)
    domain, weight, y = problem.domain[rows], design.weight[rows], problem.y[rows]
    total = np.bincount(domain, weight, domains)
    total[total == 0] = np.nan
    mean = np.bincount(domain, weight * y, domains) / total
    influence = weight * (y - mean[domain]) / total[domain]

    stratum_of = np.zeros(design.cluster.max() + 1, dtype=np.int64)
    stratum_of[design.cluster] = design.stratum
    sampled = np.bincount(stratum_of[np.unique(design.cluster)])

    # Only the pairs that have rows are formed; a stratum's other clusters count as zeros.
    pair, row_pair = np.unique(
        design.cluster[rows].astype(np.int64) * domains + domain, return_inverse=True
    )
    value = np.bincount(row_pair, influence)
    cell, pair_cell = np.unique(
        stratum_of[pair // domains] * domains + pair % domains, return_inverse=True
    )
    n, cell_domain = sampled[cell // domains], cell % domains
    lonely = n == 1
    # `adjust` measures a lone cluster from the overall mean of the linearised values, which is 0.
    centre = np.where(lonely & (design.lonely == "adjust"), 0, np.bincount(pair_cell, value) / n)
    squares = np.bincount(pair_cell, (value - centre[pair_cell]) ** 2)
    squares += (n - np.bincount(pair_cell)) * centre**2
    variance = np.bincount(cell_domain, squares * n / np.maximum(n - 1, 1), domains)
    if design.lonely == "average":
        others = np.bincount(cell_domain, ~lonely, domains)
        others[others == 0] = np.nan
        variance = variance * np.bincount(cell_domain, minlength=domains) / others
    return Means(mean, np.where(np.isnan(mean), np.nan, variance))


def regression(problem: RegressionProblem) -> Floats:
    """Weighted least squares, iterated for the logistic model."""
    weight = problem.design.weight / problem.design.weight.mean()
    scale = np.abs(problem.x).max(axis=0)
    x, y = problem.x / scale, problem.y

    def least_squares(target: Floats, weight: Floats) -> Floats:
        root = np.sqrt(weight)
        return np.linalg.lstsq(x * root[:, None], target * root)[0]

    if not problem.logistic:
        return least_squares(y, weight) / scale
    beta = np.zeros(x.shape[1])
    for _ in range(30):
        eta = x @ beta
        p, slope = expit(eta), np.maximum(expit(eta) * expit(-eta), 1e-300)
        step = least_squares((y - p) / slope, weight * slope)
        reach = np.abs(x @ step).max()
        beta += step * min(1, 5 / max(reach, 1e-300))
        if reach < 1e-9:
            return beta / scale
    raise FitError(
        "The logistic working model did not converge: some class or range of a covariate has "
        "only events, or none. Drop that term or merge its classes (--formula)."
    )
