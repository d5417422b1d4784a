"""Scores on plain arrays, for anyone's predictions. Lower is better, except for coverage.

Each gives the mean over all entries, or over `axis`; `axis=()` keeps each entry's score. A missing
value makes the mean NaN: nothing is skipped.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pysae.arrays import Floats
from pysae.errors import InputError
from pysae.results.summaries import check_level

Axis = int | tuple[int, ...] | None


def _arrays(*values: ArrayLike) -> tuple[Floats, ...]:
    arrays = [np.asarray(value, dtype=float) for value in values]
    shapes = [array.shape for array in arrays]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        shape = None
    # A column against a row would broadcast into a plausible, wrong score.
    if shape not in shapes:
        raise InputError(f"Arrays of the shapes {shapes} do not line up. Give one value for each.")
    return np.broadcast_arrays(*arrays)


def _error(estimate: ArrayLike, truth: ArrayLike) -> Floats:
    return np.subtract(*_arrays(estimate, truth))


def bias(estimate: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The mean of estimate minus truth."""
    return _error(estimate, truth).mean(axis)


def variance(estimate: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The variance of the errors, so that `mse` is `bias` squared plus this."""
    return _error(estimate, truth).var(axis)


def mse(estimate: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The mean squared error.

    >>> float(mse([1, 3], [1, 1]))
    2.0
    """
    return (_error(estimate, truth) ** 2).mean(axis)


def rmse(estimate: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The root of the mean squared error."""
    return np.sqrt(mse(estimate, truth, axis=axis))


def mae(estimate: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The mean absolute error."""
    return np.abs(_error(estimate, truth)).mean(axis)


def relative_bias(estimate: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The mean of the errors as shares of the truth."""
    return (_error(estimate, truth) / np.asarray(truth)).mean(axis)


def relative_rmse(estimate: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The root mean square of the errors as shares of the truth."""
    return np.sqrt(((_error(estimate, truth) / np.asarray(truth)) ** 2).mean(axis))


def coverage(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The share of intervals that hold the truth."""
    low, high, value = _arrays(lower, upper, truth)
    inside = (low <= value) & (value <= high)
    return np.where(np.isnan(low) | np.isnan(high) | np.isnan(value), np.nan, inside).mean(axis)


def width(lower: ArrayLike, upper: ArrayLike, *, axis: Axis = None) -> Any:
    """The intervals' mean width."""
    return _error(upper, lower).mean(axis)


def interval_score(
    lower: ArrayLike, upper: ArrayLike, truth: ArrayLike, *, level: float, axis: Axis = None
) -> Any:
    """The width, plus 2 / (1 - level) times the distance by which an interval misses."""
    check_level(level)
    low, high, value = _arrays(lower, upper, truth)
    miss = np.maximum(low - value, 0) + np.maximum(value - high, 0)
    return (high - low + 2 * miss / (1 - level)).mean(axis)


def log_score(mean: ArrayLike, sd: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """Minus the log-density of the truth under a normal prediction."""
    centre, spread, value = _arrays(mean, sd, truth)
    return (np.log(2 * np.pi * spread**2) / 2 + ((value - centre) / spread) ** 2 / 2).mean(axis)


def crps(draws: ArrayLike, truth: ArrayLike, *, axis: Axis = None) -> Any:
    """The continuous ranked probability score of draws, which run along the last axis."""
    ordered = np.sort(np.asarray(draws, dtype=float), axis=-1)
    _, value = _arrays(ordered[..., 0], truth)
    size = ordered.shape[-1]
    spread = ordered @ (2 * np.arange(size) - size + 1) / size**2
    return (np.abs(ordered - value[..., None]).mean(-1) - spread).mean(axis)


def crps_counts(
    probabilities: ArrayLike, events: ArrayLike, trials: ArrayLike, *, axis: Axis = None
) -> Any:
    """The CRPS of the proportion events / trials.

    `probabilities` are those of 0, 1, 2, ... events along the last axis, padded with zeros.
    """
    below = np.cumsum(np.asarray(probabilities, dtype=float), axis=-1)
    total, y, n = _arrays(below[..., -1], events, trials)
    if (np.abs(total - 1) > 1e-6).any() or (y >= below.shape[-1]).any():
        raise InputError("The probabilities must run from 0 events to all, and sum to 1.")
    reached = np.heaviside(np.arange(below.shape[-1]) - y[..., None], 1)
    return (((below - reached) ** 2).sum(-1) / n).mean(axis)
