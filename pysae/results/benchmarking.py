"""Moving area draws so that they agree with a national figure."""

import numpy as np
from scipy.special import expit, logit

from pysae.arrays import Floats
from pysae.errors import InputError


def benchmarked(
    draws: Floats, shares: Floats, value: float, se: float, *, binary: bool, seed: int
) -> Floats:
    """Shift all areas of each draw alike, on the logit scale if they are proportions.

    A draw's national mean is moved to where conditioning on `value`, as a normal observation
    with standard error `se`, would put it. With no error, that is `value` itself.
    """
    if not (np.isfinite(value) and 0 <= se < np.inf) or (binary and not 0 < value < 1):
        wanted = "a proportion between 0 and 1" if binary else "a number"
        raise InputError(
            f"The benchmark is {value} with standard error {se}; give {wanted}, and an error of 0 "
            "or more."
        )
    lived = shares > 0
    national = shares[lived] @ draws[lived]
    noise = se * np.random.default_rng([seed, 2]).standard_normal(len(national))
    gain = national.var() / (national.var() + se**2)
    target = national + gain * (value + noise - national)
    if not binary or draws[lived].min() < 0 or draws[lived].max() > 1:
        return draws + (target - national)
    eta, goal = logit(draws), logit(np.clip(target, 1e-12, 1 - 1e-12))
    shift = np.zeros(len(goal))
    for _ in range(200):
        risk = expit(eta[lived] + shift)
        mean = shares[lived] @ risk
        if np.abs(miss := goal - logit(mean)).max() < 1e-11:
            break
        slope = shares[lived] @ (risk * (1 - risk)) / (mean * (1 - mean))
        shift += np.clip(miss / slope, -1, 1)
    return expit(eta + shift)
