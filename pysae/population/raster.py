"""Reading a raster by windows, with everything that is not data turned into NaN."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pysae.arrays import Floats
from pysae.errors import InputError, count, warn
from pysae.population.grid import WGS84, Grid, transformed

# Values that files use for "no data" without saying so.
_FILLERS = (-99999, -999999, -9999, -999, -32768, -32767, 32767, 65535, -(2**31), 2**31 - 1)
_TILE = 1024
_CACHE_BYTES = 128_000_000


class Raster:
    """One band of a raster file, or of an open rasterio dataset. Use it in a `with` block.

    Parameters
    ----------
    counts
        Whether the values are numbers of people, which cannot be negative.
    """

    def __init__(self, source: Any, *, counts: bool = False) -> None:
        import rasterio

        self.counts, self._fillers = counts, set[float]()
        self._owned = isinstance(source, str | Path)
        if self._owned and not Path(source).exists():
            raise InputError(f"There is no raster at {source}. Check the path.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
                self._file = file = rasterio.open(Path(source)) if self._owned else source
        except rasterio.errors.RasterioIOError as error:
            raise InputError(f"{source} cannot be read as a raster ({error}).") from error
        self.name = Path(file.name).name
        if fault := self._fault():
            self.__exit__()
            raise InputError(f"The raster {self.name} {fault}")
        at = file.transform
        self.grid = Grid(file.crs.to_wkt(), at.c, at.f, at.a, at.e, file.height, file.width)

    def _fault(self) -> str | None:
        file = self._file
        if file.count != 1:
            return f"has {file.count} bands. Save the one that you mean (gdal_translate -b N)."
        if not file.crs:
            return "has no CRS. Give it its own (gdal_edit -a_srs EPSG:4326, if in degrees)."
        if file.transform.b or file.transform.d:
            return "is rotated. Turn it north-up (gdalwarp)."
        return None

    def __enter__(self) -> Raster:
        return self

    def __exit__(self, *_: object) -> None:
        if self._owned:
            self._file.close()

    def read(self, row: int, column: int, height: int, width: int) -> Floats:
        """A window's values. It may reach past the raster, where they are NaN."""
        from rasterio import Env
        from rasterio.errors import RasterioIOError

        values = np.full((height, width), np.nan)
        top, bottom = max(row, 0), min(row + height, self.grid.height)
        left, right = max(column, 0), min(column + width, self.grid.width)
        if top >= bottom or left >= right:
            return values
        try:
            # By default GDAL keeps what it has read, up to a twentieth of the machine's memory.
            with Env(GDAL_CACHEMAX=_CACHE_BYTES):
                stored = self._file.read(1, window=((top, bottom), (left, right)), masked=True)
        except RasterioIOError as error:
            raise InputError(
                f"The raster {self.name} is damaged or cut short ({error}). Download it again."
            ) from error
        inside = values[top - row : bottom - row, left - column : right - column]
        np.copyto(inside, stored.data, where=~np.ma.getmaskarray(stored))
        self._drop_fillers(inside, whole=stored.dtype.kind in "iu")
        inside *= self._file.scales[0]
        inside += self._file.offsets[0]
        if self.counts and (inside < 0).any():
            raise InputError(
                f"The raster {self.name} has a negative number of people, {np.nanmin(inside):g}. "
                "If that marks missing data, tag it so (gdal_edit -a_nodata VALUE)."
            )
        return values

    def _drop_fillers(self, values: Floats, *, whole: bool) -> None:
        large = np.abs(values) >= 999
        found = values[large]
        # A positive filler is the largest value of an integer type; among floats it is data.
        largest = np.iinfo(self._file.dtypes[0]).max if whole else None
        fillers = [filler for filler in _FILLERS if filler < 0 or filler == largest]
        filler = np.isin(found, fillers) | (np.abs(found) > 1e30)
        for value in set(np.unique(found[filler]).tolist()) - self._fillers:
            self._fillers.add(value)
            warn(f"The raster {self.name} holds {value:g}, untagged. It is read as no data.")
        values[large] = np.where(filler, np.nan, found)

    def counts_on(self, grid: Grid) -> Floats:
        """The people in each cell of another grid, with their total conserved."""
        from rasterio.warp import Resampling, reproject, transform_bounds

        if (offset := grid.offset_in(self.grid)) is not None:
            return np.nan_to_num(self.read(*offset, grid.height, grid.width))
        near = self.grid.covering(transform_bounds(grid.crs, self.grid.crs, *grid.bounds))
        near = near.part(-2, -2, near.height + 4, near.width + 4)
        # The warp loses people at the edges of its target, so the target has a margin too.
        margin = 2 + int(3 * max(grid.height / near.height, grid.width / near.width))
        wide = grid.part(-margin, -margin, grid.height + 2 * margin, grid.width + 2 * margin)
        moved = np.zeros((wide.height, wide.width))
        reproject(
            self.counts_on(near),
            moved,
            src_transform=near.transform,
            src_crs=near.crs,
            dst_transform=wide.transform,
            dst_crs=wide.crs,
            resampling=Resampling.sum,
        )
        return moved[margin:-margin, margin:-margin]

    def at(self, lon: Floats, lat: Floats, *, fill_km: float, what: str) -> Floats:
        """The value under each point; on nodata, the nearest one within `fill_km`."""
        rows, columns = self.grid.position(*transformed(lon, lat, WGS84, self.grid.crs))
        far = 4.0 * max(self.grid.height, self.grid.width) + 1e4
        # The nudge puts a point on an edge in one cell, whatever the rounding in the origin.
        row, column = (
            np.floor(np.clip(np.nan_to_num(at, nan=far), -far, far) + 1e-4).astype(np.int64)
            for at in (rows, columns)
        )
        tile = (row // _TILE << 32) + column // _TILE
        order = np.argsort(tile, kind="stable")
        values, filled = np.empty(len(lon)), 0
        for points in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
            values[points] = self._nearest(row[points], column[points], 0)
            if len(gaps := points[np.isnan(values[points])]):
                values[gaps] = self._nearest(row[gaps], column[gaps], fill_km)
                filled += len(gaps)
        if (missing := int(np.isnan(values).sum())) == len(values):
            raise InputError(
                f"The raster {self.name} has no value at any {what}. Check that it covers the "
                "map, and that its CRS is right."
            )
        if missing:
            raise InputError(
                f"The raster {self.name} has no value within {fill_km:g} km of "
                f"{count(missing, what)}. Use one that covers the map, or look further (--fill-km)."
            )
        if filled:
            warn(
                f"The raster {self.name} has no value at {count(filled, what)}; the nearest "
                f"within {fill_km:g} km is used."
            )
        return values

    def _nearest(self, row: np.ndarray, column: np.ndarray, reach_km: float) -> Floats:
        top, left, tall, wide = int(row.min()), int(column.min()), 1.0, 1.0
        if reach_km:
            tall, widths = self.grid.part(top, left, 1, 1).cell_km()
            wide = float(widths[0])
        most = max(self.grid.height, self.grid.width)
        down, across = (min(int(reach_km / side), most) for side in (tall, wide))
        top, left = top - down, left - across
        height, width = int(row.max()) + down + 1 - top, int(column.max()) + across + 1 - left
        window, at = self.read(top, left, height, width), (row - top, column - left)
        if not reach_km or np.isnan(window).all():
            return window[at]
        from scipy.ndimage import distance_transform_edt

        km, source = distance_transform_edt(np.isnan(window), (tall, wide), return_indices=True)
        return np.where(km[at] <= reach_km, window[source[0][at], source[1][at]], np.nan)
