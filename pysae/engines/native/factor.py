"""Cholesky factors of many matrices that share one pattern."""

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack

from pysae.arrays import Floats, Ints
from pysae.engines.native.multifrontal import Multifrontal

_DENSE_UP_TO = 160
# From this mean square of the factor's column lengths, dense blocks are faster.
_BLOCKS_FROM = 1500


class DenseFactor:
    """For small matrices, where a sparse solver's overhead is most of its time."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        self._flat, self._size = columns * size + rows, size

    def update(self, values: Floats) -> float:
        """Factorise, given the upper triangle; the log-determinant, or NaN if indefinite."""
        matrix = np.zeros(self._size**2)
        matrix[self._flat] = values
        self._upper, failed = lapack.dpotrf(matrix.reshape(self._size, -1).T, overwrite_a=True)
        return np.nan if failed else 2 * float(np.log(self._upper.diagonal()).sum())

    def solve(self, right: Floats) -> Floats:
        return lapack.dpotrs(self._upper, right)[0]

    def colour(self, noise: Floats) -> Floats:
        """Turn columns of white noise into draws with this precision."""
        return lapack.dtrtrs(self._upper, noise)[0]


class SparseFactor:
    """L D L' with a fill-reducing order that is found once."""

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        starts = np.searchsorted(columns, np.arange(size + 1))
        identity = (rows == columns).astype(float)
        self._matrix = sparse.csc_matrix((identity, rows, starts), shape=(size, size))
        self._solver = qdldl.Solver(self._matrix, upper=True)

    def pattern(self) -> tuple[sparse.csc_matrix, Ints]:
        """The strict lower triangle of L, and the order of its columns."""
        lower, _, order = self._solver.factors()
        return lower, np.asarray(order)

    def update(self, values: Floats) -> float:
        """Factorise, given the upper triangle; the log-determinant, or NaN if indefinite."""
        self._matrix.data = values
        self._solver.update(self._matrix, upper=True)
        self._lower, self._diagonal, self._order = self._solver.factors()
        return float(np.log(self._diagonal).sum()) if self._diagonal.min() > 0 else np.nan

    def solve(self, right: Floats) -> Floats:
        if right.ndim == 1:
            return self._solver.solve(right)
        return np.array([self._solver.solve(column) for column in right.T]).T

    def colour(self, noise: Floats) -> Floats:
        """Turn columns of white noise into draws with this precision."""
        scaled = noise * np.sqrt(self._diagonal)[:, None]
        right = np.empty_like(scaled)
        right[self._order] = scaled + self._lower @ scaled
        return self.solve(right)


def factor_for(rows: Ints, columns: Ints, size: int) -> DenseFactor | SparseFactor | Multifrontal:
    """A factor for the upper triangle with these entries, which are sorted by column."""
    if size <= _DENSE_UP_TO:
        return DenseFactor(rows, columns, size)
    factor = SparseFactor(rows, columns, size)
    lower, order = factor.pattern()
    if (np.diff(lower.indptr).astype(float) ** 2).mean() < _BLOCKS_FROM:
        return factor
    return Multifrontal(rows, columns, lower, order)
