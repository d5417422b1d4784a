"""Priors, as statements that an analyst can check."""

from dataclasses import dataclass

from pysae.errors import InputError


@dataclass(frozen=True)
class PC:
    """A penalised-complexity prior, set by one tail probability.

    For a standard deviation it means P(sd > u) = alpha. For BYM2's phi it means
    P(phi < u) = alpha, and for a Matérn range P(range < u) = alpha, with u in kilometres.

    >>> PC(1, 0.05)
    PC(u=1, alpha=0.05)
    """

    u: float
    alpha: float

    def __post_init__(self) -> None:
        if not (0 < self.u < float("inf") and 0 < self.alpha < 1):
            raise InputError(
                f"A PC prior needs a positive bound and a probability between 0 and 1, "
                f"not {self.u} and {self.alpha}."
            )


@dataclass(frozen=True)
class Normal:
    """A normal prior."""

    mean: float
    variance: float

    def __post_init__(self) -> None:
        if not (abs(self.mean) < float("inf") and 0 < self.variance < float("inf")):
            raise InputError(
                f"A normal prior needs a finite mean and a positive variance, "
                f"not {self.mean} and {self.variance}."
            )
