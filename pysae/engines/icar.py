"""The scaled intrinsic CAR model of a graph, and the PC prior of BYM2's phi on it."""

from functools import cached_property

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

from pysae.arrays import Floats
from pysae.engines.priors import PC

# INLA cuts the prior at the upper end. Uncut, much of its mass is at values that round to 1.
LOGIT_PHI = np.linspace(-15, 12, 1081)
# Below this the divergence is lost in rounding, and the distance is proportional to phi.
_LINEAR_BELOW = -7.0


def log_determinant(solver: qdldl.Solver) -> float:
    """The log-determinant of a factorised positive definite matrix."""
    return float(np.log(solver.factors()[1]).sum())


class Icar:
    """The structured part of BYM2 (Riebler et al. 2016).

    Each connected component sums to zero and is scaled so that the geometric mean of its
    variances is 1. An island is N(0, 1). Nothing here is dense in the number of areas.

    Attributes
    ----------
    labels
        The connected component of each area.
    structure
        The scaled precision matrix.
    constraints
        A row of ones over each component of two or more areas.
    """

    def __init__(self, adjacency: sparse.csr_array) -> None:
        self.adjacency = sparse.csr_array(adjacency, dtype=float)
        self.size: int = adjacency.shape[0]
        _, self.labels = connected_components(self.adjacency, directed=False)
        degree = self.adjacency.sum(axis=1)
        linked = np.flatnonzero(degree > 0)
        _, row = np.unique(self.labels[linked], return_inverse=True)
        self.constraints = sparse.csr_array(
            (np.ones(len(linked)), (row, linked)), shape=(row.max(initial=-1) + 1, self.size)
        )
        laplacian = sparse.diags_array(np.maximum(degree, 1.0)) - self.adjacency
        variance, log_product = self._variances(laplacian, degree > 0)
        members = np.bincount(self.labels)
        log_scale = np.bincount(self.labels, np.log(variance)) / members
        scale = np.exp(log_scale)[self.labels]
        self.structure = sparse.csr_array(sparse.diags_array(scale) @ laplacian)
        self.variances: Floats = variance / scale
        self._log_eigenvalues = log_product + float(log_scale @ (members - 1))

    def _variances(self, laplacian: sparse.csr_array, linked: np.ndarray) -> tuple[Floats, float]:
        """The diagonal of the pseudo-inverse, and the log product of the non-zero eigenvalues.

        Tying one area of each component to the ground makes the matrix regular, and centring
        its inverse over the component gives the pseudo-inverse.
        """
        _, first, members = np.unique(self.labels, return_index=True, return_counts=True)
        ground = np.zeros(self.size)
        ground[first] = linked[first]
        solver = qdldl.Solver(sparse.csc_matrix(laplacian + sparse.diags_array(ground)))
        diagonal, unit = np.empty(self.size), np.zeros(self.size)
        for area in range(self.size):
            unit[area] = 1
            diagonal[area] = solver.solve(unit)[area]
            unit[area] = 0
        row_mean = solver.solve(1 / members[self.labels])
        grand_mean = (np.bincount(self.labels, row_mean) / members)[self.labels]
        variance = np.where(linked, diagonal - 2 * row_mean + grand_mean, 1.0)
        return variance, log_determinant(solver) + float(np.log(members).sum())

    @cached_property
    def _log_distance(self) -> Floats:
        """log sqrt(2 KLD) from the model with phi = 0, at `LOGIT_PHI`."""
        from scipy.interpolate import CubicSpline

        knots = np.arange(_LINEAR_BELOW, LOGIT_PHI[-1] + 0.25, 0.5)
        upper = sparse.csc_matrix(sparse.triu(self.structure))
        upper.sort_indices()
        values, diagonal = upper.data.copy(), upper.indptr[1:] - 1
        solver, squares = None, []
        for knot in knots:
            upper.data = expit(-knot) * values
            upper.data[diagonal] += expit(knot)
            if solver is None:
                solver = qdldl.Solver(upper, upper=True)
            else:
                solver.update(upper, upper=True)
            covariance = (
                log_determinant(solver) - self._log_eigenvalues - self.constraints.shape[0] * knot
            )
            squares.append(expit(knot) * (self.variances.sum() - self.size) - covariance)
        spline = CubicSpline(knots, np.log(squares) / 2)
        clipped = np.maximum(LOGIT_PHI, _LINEAR_BELOW)
        return spline(clipped) + np.log(expit(LOGIT_PHI) / expit(clipped))

    def _rate(self, prior: PC) -> float:
        distance = np.exp(np.interp(logit(prior.u), LOGIT_PHI, self._log_distance))
        return float(-np.log1p(-prior.alpha) / distance)

    def phi_cdf(self, prior: PC) -> Floats:
        """The prior's distribution function at `LOGIT_PHI`."""
        uncut = -np.expm1(-self._rate(prior) * np.exp(self._log_distance))
        return uncut / uncut[-1]

    def phi_prior(self, prior: PC) -> tuple[Floats, Floats]:
        """Values of logit(phi), and the log-density of the prior there."""
        rate, distance = self._rate(prior), np.exp(self._log_distance)
        slope = distance * np.gradient(self._log_distance, LOGIT_PHI, edge_order=2)
        mass = -np.expm1(-rate * distance[-1])
        return LOGIT_PHI, np.log(rate * slope / mass) - rate * distance
