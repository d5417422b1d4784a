"""Sampling without replacement with probability proportional to size, on plain arrays."""

import numpy as np

from pysae.arrays import Floats, Ints


def inclusion_probabilities(size: Floats, number: int) -> Floats:
    """Probabilities that sum to `number`, in proportion to size but for units taken for certain.

    >>> inclusion_probabilities(np.array([1.0, 1.0, 2.0, 16.0]), 2).tolist()
    [0.25, 0.25, 0.5, 1.0]
    """
    certain = np.zeros(len(size), dtype=bool)
    while True:
        rest = size[~certain].sum()
        probability = np.where(certain, 1.0, (number - certain.sum()) * size / (rest or 1))
        if not (more := ~certain & (probability > 1 - 1e-12)).any():
            return probability
        certain |= more


def select(probability: Floats, rng: np.random.Generator) -> Ints:
    """A sample of fixed size, which holds each unit with exactly its probability.

    It is systematic sampling from a shuffled list. The shuffle keeps the list's order from acting
    as a stratification that the variance estimator does not know of.
    """
    order = rng.permutation(np.flatnonzero((probability > 0) & (probability < 1)))
    ends = np.cumsum(probability[order])
    ticks = rng.random() + np.arange(round(probability[order].sum()))
    chosen = order[np.searchsorted(ends[:-1], ticks, side="right")]
    return np.sort(np.concatenate([np.flatnonzero(probability >= 1), chosen]))


def apportion(total: int, shares: Floats, least: Ints, most: Ints) -> Ints:
    """Whole numbers that sum to `total`, near to these shares and within bounds (Webster's method).

    >>> apportion(10, np.array([0.01, 0.29, 0.7]), np.array([2, 2, 2]), np.array([9, 9, 5]))
    array([2, 3, 5])
    """
    given = least.copy()
    for _ in range(total - int(least.sum())):
        given[np.where(given < most, shares / (given + 0.5), -1).argmax()] += 1
    return given
