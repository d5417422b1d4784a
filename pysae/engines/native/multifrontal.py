"""A sparse Cholesky factor made of dense blocks, for matrices with much fill, such as a mesh's.

QDLDL orders the matrix and finds the factor's pattern. It works entry by entry, so the numbers are
done here by BLAS, on groups of columns with much the same pattern (Duff and Reid's multifrontal
method). No library with wheels does that, and it is what makes many draws at once cheap.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pysae.arrays import Floats, Ints

# Costs in floating-point operations: of the Python calls for a front, and of moving one entry.
_CALLS, _MOVE = 1e6, 50


@dataclass(eq=False)
class _Front:
    """The columns `pivots`, and the later rows that they touch.

    Attributes
    ----------
    entries, places
        The matrix's entries in these columns, and where they go in the front.
    in_parent
        Where each entry of what is left after elimination goes in the parent's front.
    inverse, below
        The inverse of the factor's diagonal block, and the factor's block under it.
    """

    pivots: slice
    boundary: Ints
    entries: Ints
    places: Ints
    children: list[int] = field(default_factory=list)
    in_parent: Ints = field(init=False)
    inverse: Floats = field(init=False)
    below: Floats = field(init=False)

    def position(self, rows: Ints) -> Ints:
        start, stop = self.pivots.start, self.pivots.stop
        return np.where(
            rows < stop, rows - start, stop - start + np.searchsorted(self.boundary, rows)
        )

    @property
    def size(self) -> int:
        return int(self.pivots.stop - self.pivots.start + len(self.boundary))


def _cost(pivots: int, boundary: int) -> float:
    side = pivots + boundary
    return _CALLS + 2 * pivots * side**2 + _MOVE * boundary**2 + _MOVE / 4 * side**2


def _last_columns(lower: sparse.csc_matrix) -> Ints:
    """For each column, the last one of its group. A child joins its parent if that is cheaper."""
    size, below = lower.shape[0], np.diff(lower.indptr).tolist()
    members, last = [1] * size, np.arange(size)
    children: list[list[int]] = [[] for _ in range(size)]
    for column in range(size):
        for child in sorted(children[column], key=lambda each: -below[each]):
            apart = _cost(members[child], below[child]) + _cost(members[column], below[column])
            if _cost(members[child] + members[column], below[column]) < apart:
                members[column] += members[child]
                last[child] = column
        if below[column]:
            children[lower.indices[lower.indptr[column]]].append(column)
    for column in reversed(range(size)):
        last[column] = last[last[column]]
    return last


class Multifrontal:
    """The factor of the matrix with these entries, given the pattern `lower` for this `order`."""

    def __init__(self, rows: Ints, columns: Ints, lower: sparse.csc_matrix, order: Ints) -> None:
        lower.sort_indices()
        roots, group = np.unique(_last_columns(lower), return_inverse=True)
        regrouped = np.argsort(group, kind="stable")
        self._order, moved = order[regrouped], np.argsort(regrouped)
        starts = np.searchsorted(group[regrouped], np.arange(len(roots) + 1))
        column, row = np.sort(np.argsort(self._order)[[rows, columns]], axis=0)
        by_column = np.argsort(column, kind="stable")
        owned = np.split(by_column, np.searchsorted(column[by_column], starts[1:-1]))
        self._fronts: list[_Front] = []
        for root, start, stop, own in zip(roots, starts, starts[1:], owned, strict=False):
            boundary = np.sort(moved[lower.indices[lower.indptr[root] : lower.indptr[root + 1]]])
            front = _Front(slice(start, stop), boundary, own, own)
            front.places = front.position(row[own]) * front.size + column[own] - start
            self._fronts.append(front)
        for index, front in enumerate(self._fronts):
            if len(front.boundary):
                parent = self._fronts[group[regrouped[front.boundary[0]]]]
                parent.children.append(index)
                at = parent.position(front.boundary)
                front.in_parent = (at[:, None] * parent.size + at).ravel()

    def update(self, values: Floats) -> float:
        """Factorise, given the upper triangle; the log-determinant, or NaN if indefinite."""
        left: dict[int, Floats] = {}
        diagonal = np.empty(len(self._order))
        for index, front in enumerate(self._fronts):
            flat, pivots = np.zeros(front.size**2), front.size - len(front.boundary)
            flat[front.places] = values[front.entries]
            for child in front.children:
                np.add.at(flat, self._fronts[child].in_parent, left.pop(child).ravel())
            # Only the lower triangle is ever read.
            matrix = flat.reshape(front.size, -1)
            upper, failed = lapack.dpotrf(matrix[:pivots, :pivots].T)
            if failed:
                return np.nan
            diagonal[front.pivots] = upper.diagonal()
            front.inverse = lapack.dtrtri(upper, overwrite_c=True)[0].T
            front.below = matrix[pivots:, :pivots] @ front.inverse.T
            rest = front.below @ front.below.T
            left[index] = np.subtract(matrix[pivots:, pivots:], rest, out=rest)
        return 2 * float(np.log(diagonal).sum())

    def solve(self, right: Floats) -> Floats:
        x = right[self._order]
        for front in self._fronts:
            x[front.pivots] = own = front.inverse @ x[front.pivots]
            x[front.boundary] -= front.below @ own
        return self.colour(x)

    def colour(self, noise: Floats) -> Floats:
        """Turn columns of white noise into draws with this precision. The noise is overwritten."""
        for front in reversed(self._fronts):
            own = noise[front.pivots] - front.below.T @ noise[front.boundary]
            noise[front.pivots] = front.inverse.T @ own
        x = np.empty_like(noise)
        x[self._order] = noise
        return x
