"""The columns that every table of estimates and of parameters has."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from pysae.arrays import Floats
from pysae.errors import InputError

SCALES = ("logit", "log", "identity")
FORWARD = {"logit": logit, "log": np.log, "identity": np.positive}
BACK = {"logit": expit, "log": np.exp, "identity": np.positive}


def slope(scale: str, value: Floats) -> Floats:
    """The derivative of the back-transform where it gives `value`, for the delta method."""
    return {"logit": value * (1 - value), "log": value, "identity": np.ones_like(value)}[scale]


def check_level(level: float) -> None:
    """Refuse what is not the probability of an interval."""
    if not 0 < level < 1:
        raise InputError(f"level is {level}; give a probability between 0 and 1, such as 0.95.")


def quantiles(draws: Floats, probabilities: list[float]) -> Floats:
    """Of each row. NumPy's sort is several times as fast as its quantile function."""
    ordered = np.sort(draws, axis=1)
    place = np.array(probabilities) * (draws.shape[1] - 1)
    below = np.minimum(place.astype(int), draws.shape[1] - 2)
    low, high = ordered[:, below], ordered[:, below + 1]
    return (low + (high - low) * (place - below)).T


def of_draws(draws: Floats, level: float) -> pd.DataFrame:
    """The summary of each row of draws, with an equal-tailed interval."""
    check_level(level)
    lower, median, upper = quantiles(draws, [(1 - level) / 2, 0.5, (1 + level) / 2])
    mean, sd = draws.mean(axis=1), draws.std(axis=1, ddof=1)
    return pd.DataFrame({"mean": mean, "sd": sd, "lower": lower, "median": median, "upper": upper})


def of_points(mean: Floats, sd: Floats, scale: str, level: float) -> pd.DataFrame:
    """Estimates with an interval that is normal on this scale."""
    check_level(level)
    z = ndtri((1 + level) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, reach = FORWARD[scale](mean), z * sd / slope(scale, mean)
        lower, upper = BACK[scale](centre - reach), BACK[scale](centre + reach)
    if scale != "identity":
        # At the edge of the scale there is no such interval, so it is the plain one, cut off.
        edge, top = ~np.isfinite(centre), 1 if scale == "logit" else np.inf
        lower = np.where(edge, np.clip(mean - z * sd, 0, top), lower)
        upper = np.where(edge, np.clip(mean + z * sd, 0, top), upper)
    return pd.DataFrame({"mean": mean, "sd": sd, "lower": lower, "median": mean, "upper": upper})
