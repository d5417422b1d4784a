"""What a map shows, and in which colours. All suit colour-blind readers and grey print."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_hex

from pysae.arrays import Floats
from pysae.results.estimates import Estimates

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#d9d9d9"
_TITLES = {
    "mean": "Estimate",
    "median": "Median",
    "lower": "Lower end of the interval",
    "upper": "Upper end of the interval",
    "sd": "Standard deviation",
    "cv": "Coefficient of variation",
}


def number(value: float, *, percent: bool) -> str:
    """A value for a reader.

    >>> number(0.4567, percent=True), number(0.0042, percent=True), number(1234.5, percent=False)
    ('45.7%', '0.42%', '1,234')
    """
    if not np.isfinite(value):
        return ""
    if percent:
        return f"{100 * value:.2g}%" if abs(value) < 0.01 else f"{100 * value:.1f}%"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


@dataclass(frozen=True, eq=False)
class Layer:
    """A value for each area, with its scale of colours."""

    title: str
    values: Floats
    limits: tuple[float, float]
    scheme: str
    percent: bool

    @property
    def colours(self) -> Colormap:
        return colormaps[self.scheme].with_extremes(bad=GREY)

    def fills(self, values: Floats) -> list[str]:
        low, high = self.limits
        return [to_hex(tuple(rgba)) for rgba in self.colours((values - low) / (high - low))]

    def text(self, value: float) -> str:
        return number(value, percent=self.percent)


def layer_of(estimates: Estimates, column: str) -> Layer:
    """A column of the table, or the intervals' `width`."""
    table = estimates.table()
    values = (table["upper"] - table["lower"] if column == "width" else table[column]).to_numpy()
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    return Layer(
        _TITLES.get(column, f"Width of the {100 * estimates.level:g}% interval"),
        values,
        (low, high if high > low else low + max(abs(low) / 100, 1e-6)),
        "magma_r" if column in ("sd", "cv", "width") else "viridis",
        estimates.binary or column == "cv",
    )


def exceedance_layer(estimates: Estimates, threshold: float) -> Layer:
    """The probability of lying above a threshold."""
    title = f"Probability of exceeding {number(threshold, percent=estimates.binary)}"
    return Layer(title, estimates.exceedance(threshold).to_numpy(), (0, 1), "cividis", True)
