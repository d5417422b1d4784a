"""Integration over a few hyperparameters, on a lattice that grows to cover their posterior."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from pysae.arrays import Floats
from pysae.errors import FitError

LogDensity = Callable[[Floats], float]

# By dimension: the spacing, in posterior SDs, and the fall in log-density past which a point's
# neighbours are not visited. On a normal density the trapezoid rule errs by
# exp(-2 pi^2 / spacing^2), which is 5e-4 at a spacing of 1.6.
_SPACING = {1: 0.5, 2: 0.9, 3: 1.6, 4: 1.6}
_FALL = {1: 9.0, 2: 8.0, 3: 4.5, 4: 5.0}
_MOST_POINTS = 20_000
_NO_MODE = (
    "The posterior of the hyperparameters could not be explored. The data may say too little "
    "for this model: try a simpler effect, fewer terms or firmer priors."
)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The log-density at the points `centre + axes @ index`."""

    centre: Floats
    axes: Floats
    values: dict[tuple[int, ...], float]

    def points(self) -> Floats:
        return self.centre + np.array(list(self.values), dtype=float) @ self.axes.T

    def weights(self) -> Floats:
        return _normalised(np.array(list(self.values.values())))

    def refined(self, per_cell: int = 128) -> tuple[Floats, Floats]:
        """Points that fill each cell, weighted by a parabola through the cell's neighbours."""
        size = len(self.centre)
        slopes, curvatures = np.array(
            [[self._parabola(index, axis) for axis in range(size)] for index in self.values]
        ).transpose(2, 0, 1)
        # An additive recurrence spreads points evenly, and differently in each cell.
        steps = np.arange(len(self.values) * per_cell).reshape(-1, per_cell, 1)
        offsets = steps * np.sqrt([2, 3, 5, 7])[:size] % 1 - 0.5
        rise = (offsets * (slopes[:, None] + curvatures[:, None] * offsets / 2)).sum(axis=2)
        points = self.points()[:, None] + offsets @ self.axes.T
        values = np.array(list(self.values.values()))[:, None] + rise
        return points.reshape(-1, size), _normalised(values.ravel())

    def _parabola(self, index: tuple[int, ...], axis: int) -> tuple[float, float]:
        here, usual = self.values[index], -(_SPACING[len(index)] ** 2)
        below, above = (self.values.get(_moved(index, axis, step)) for step in (-1, 1))
        if below is not None and above is not None:
            below, above = max(below, here - 12), max(above, here - 12)
            return (above - below) / 2, above + below - 2 * here
        if below is not None:
            return max(here - below, -12) + usual / 2, usual
        if above is not None:
            return min(above - here, 12) - usual / 2, usual
        return usual * index[axis], usual


def _normalised(log_values: Floats) -> Floats:
    weights = np.exp(log_values - log_values.max())
    return weights / weights.sum()


def _moved(index: tuple[int, ...], axis: int, step: int) -> tuple[int, ...]:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])


def _quadratic(f: LogDensity, centre: Floats, value: float, axes: Floats) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, by differences along the columns of `axes`."""
    above, below = np.array([[f(centre + axis), f(centre - axis)] for axis in axes.T]).T
    hessian = np.diag(above + below - 2 * value)
    for i, j in combinations(range(len(centre)), 2):
        both = f(centre + axes[:, i] + axes[:, j])
        hessian[i, j] = hessian[j, i] = both - above[i] - above[j] + value
    inverse = np.linalg.inv(axes)
    return inverse.T @ (above - below) / 2, -inverse.T @ hessian @ inverse


def _find_peak(f: LogDensity, start: Floats) -> tuple[Floats, float, Floats]:
    """A point near the mode, its value, and axes of one SD. The lattice needs no more."""
    centre, value, axes = start, f(start), 0.2 * np.eye(len(start))
    for _ in range(60):
        with np.errstate(invalid="ignore"):
            gradient, precision = _quadratic(f, centre, value, axes)
        if not np.isfinite(precision).all():
            axes = axes / 3
            continue
        scales, directions = np.linalg.eigh(precision)
        # The prior alone has a curvature of 1, so anything flatter is a shoulder.
        earlier, axes = axes, directions / np.sqrt(np.maximum(np.abs(scales), 1))
        step = axes @ (axes.T @ gradient)
        step /= max(1.0, np.abs(step).max() / 1.5)
        while (length := np.linalg.norm(np.linalg.solve(axes, step))) > 0.2:
            if (trial := f(centre + step)) > value:
                centre, value = centre + step, trial
                break
            step /= 3
        if length < 1 and np.linalg.norm(np.linalg.solve(axes, earlier), 2) < 3:
            return centre, value, axes
    raise FitError(_NO_MODE)


def explore(f: LogDensity, start: Floats) -> Lattice:
    """Evaluate `f` outwards from its mode for as far as it has mass, whatever its shape."""
    size = len(start)
    if not size:
        return Lattice(start, np.zeros((0, 0)), {(): f(start)})
    centre, best, axes = _find_peak(f, start)
    axes = axes * _SPACING[size]
    origin = (0,) * size
    values, queue = {origin: best}, [(-best, origin)]
    while queue and best + queue[0][0] < _FALL[size]:
        _, index = heapq.heappop(queue)
        for neighbour in (_moved(index, axis, step) for axis in range(size) for step in (-1, 1)):
            if neighbour not in values:
                value = values[neighbour] = f(centre + axes @ np.array(neighbour, dtype=float))
                if value == -np.inf and values[index] > best - 2:
                    raise FitError(_NO_MODE)
                best = max(best, value)
                heapq.heappush(queue, (-value, neighbour))
        if len(values) > _MOST_POINTS:
            raise FitError(_NO_MODE)
    return Lattice(centre, axes, {at: value for at, value in values.items() if value > -np.inf})
