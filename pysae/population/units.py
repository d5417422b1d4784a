"""The people of a map as a list of units: strata of areas, cells, or rows of a census."""

from dataclasses import dataclass, field, fields

import numpy as np

from pysae.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Units:
    """Groups of people who share an area, a class and covariates.

    Attributes
    ----------
    area
        The position in `Areas.ids`.
    size
        The number of people, or at least a share of the area's.
    cell
        Where the unit is in a raster, counted along its rows.
    """

    area: Ints
    size: Floats
    urban: Mask | None = None
    lon: Floats | None = None
    lat: Floats | None = None
    cell: Ints | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.area)

    def arrays(self) -> dict[str, np.ndarray]:
        """The attributes that are given, other than the covariates."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self, rows: Mask | Ints) -> "Units":
        """Some of the units."""
        return Units(
            **{name: values[rows] for name, values in self.arrays().items()},
            covariates={name: values[rows] for name, values in self.covariates.items()},
        )
