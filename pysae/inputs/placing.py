"""The area of each row of a survey, from its recorded area, its parent and its location."""

from dataclasses import dataclass, replace

import numpy as np

from pysae.arrays import Floats, Ints, Mask
from pysae.errors import InputError, count, listing, say, warn
from pysae.inputs.areas import Areas
from pysae.inputs.design import read_ids
from pysae.inputs.levels import level_of
from pysae.inputs.matching import Renamings, rename
from pysae.inputs.names import Texts, decode, encode
from pysae.inputs.tables import Table

_SURVEY = "the survey"


@dataclass(frozen=True)
class Labels:
    """A column of ids, as codes into its distinct values."""

    heading: str
    codes: Ints
    names: Texts

    @classmethod
    def read(cls, table: Table, name: str) -> "Labels":
        """A column's value labels where it has them, and otherwise its values."""
        return cls(table.require(name), *read_ids(table.labelled(name)))

    def seen(self, rows: Mask) -> Mask:
        """Which names occur in these rows."""
        return np.bincount(self.codes[rows] + 1, minlength=len(self.names) + 1)[1:] > 0


@dataclass(frozen=True)
class Whereabouts:
    """All that a survey says of where its rows are.

    `guessed` marks an area column that was found for the user, which coordinates may overrule.
    """

    table: Table
    area: Labels | None
    parent: Labels | None
    places: list[Floats]
    cluster: str | None
    renamings: Renamings
    reach: float
    guessed: bool

    def positions(self, areas: Areas, rows: Mask) -> tuple[Ints, Mask]:
        """The area of each of `rows` (else -1), and the rows whose location is not to be used."""
        nowhere = np.zeros(len(rows), dtype=bool)
        can_locate = bool(self.places) and areas.has_geometry
        recorded = self.area or self._implied(areas, can_locate)
        if recorded is None:
            if can_locate:
                return self._by_points(areas, rows), nowhere
            return np.where(rows, 0, -1), nowhere
        level, recorded = self._level(areas, recorded, rows)
        if level is None and self.guessed and can_locate:
            say(f"No column of the map matches {recorded.heading!r}, so locations alone were used.")
            return self._by_points(areas, rows), nowhere
        coarse, membership = areas.group(level)
        within = self._match(coarse, recorded, rows)
        if len(coarse) == len(areas):
            area = np.append(np.argsort(membership), -1)[within]
            checkable = can_locate and areas.polygons().crs is not None
            return area, self._contradicted(areas, area) if checkable else nowhere
        if not can_locate:
            raise InputError(
                f"The survey's {recorded.heading!r} names the map's {level!r}, which is coarser "
                f"than its ids, {areas.name!r}. Estimate at that level (--map-id {level}), or "
                "locate the clusters by their coordinates (--lon, --lat) on a map of polygons."
            )
        return self._within(areas, rows, within, membership), nowhere

    def _implied(self, areas: Areas, can_locate: bool) -> Labels | None:
        """The column to go by when the user named none."""
        if can_locate or len(areas) == 1:
            return None
        if self.table.find(areas.name) is None:
            raise InputError(
                "Nothing says where the survey's rows are. Name its column of areas (--area), or "
                "its coordinates (--lon, --lat) and a map of polygons (--map)."
            )
        say(f"Took the survey's column {self.table.find(areas.name)!r} as its areas.")
        return Labels.read(self.table, areas.name)

    def _level(self, areas: Areas, recorded: Labels, rows: Mask) -> tuple[str | None, Labels]:
        """The map's column that the areas belong to, or None; and the labels or codes that fit."""
        names = recorded.names[recorded.seen(rows)]
        level, share = level_of(areas, names, recorded.heading, _SURVEY, self.renamings)
        if share < 0.5 and recorded.heading in self.table.labels and not self.guessed:
            codes = Labels(recorded.heading, *encode(self.table.raw(recorded.heading)))
            names = codes.names[codes.seen(rows)]
            by_code, fit = level_of(areas, names, codes.heading, _SURVEY, self.renamings)
            if fit == 1:
                warn(
                    f"The labels of {codes.heading!r} are not on the map, so its codes were matched "
                    f"to {by_code!r}. Check that the survey and the map number the areas alike."
                )
                return by_code, codes
        return (level if share >= (0.5 if self.guessed else 1e-9) else None), recorded

    def _parents(self, areas: Areas) -> Labels | None:
        if self.parent is not None or areas.parent is None or not self.table.find(areas.parent):
            return self.parent
        return Labels.read(self.table, areas.parent)

    def _match(self, areas: Areas, recorded: Labels, rows: Mask) -> Ints:
        """The position of each row's recorded area, matching each distinct name once."""
        parents = self._parents(areas)
        if parents is None and not self.renamings:
            exact = areas.matcher.exactly(recorded.names)
            if (exact[recorded.seen(rows)] >= 0).all():
                return np.where(rows, np.append(exact, -1)[recorded.codes], -1)
        parents = parents or Labels("", np.full(len(rows), -1), np.array([], dtype=object))
        stride = len(parents.names) + 1
        keys = (recorded.codes[rows] + 1) * stride + parents.codes[rows] + 1
        distinct, inverse = np.unique(keys, return_inverse=True)
        pairs = zip(
            decode(distinct // stride - 1, recorded.names),
            decode(distinct % stride - 1, parents.names),
            strict=True,
        )
        found, unknown = areas.matcher.match_pairs(list(pairs), _SURVEY, self.renamings)
        if unknown:
            by_points = areas.has_geometry and recorded is self.area and not self.guessed
            remedy = ", or leave out --area and locate the clusters by --lon and --lat" * by_points
            raise areas.matcher.not_on_map(unknown, _SURVEY, renamable=True, remedy=remedy)
        positions = np.full(len(rows), -1)
        positions[rows] = found[inverse]
        return positions

    def _by_points(self, areas: Areas, rows: Mask) -> Ints:
        """Locate rows that name no area, in agreement with their parent if they name one."""
        parents = self._parents(areas)
        if parents is None:
            return self._within(areas, rows, np.full(len(rows), -1), np.arange(len(areas)))
        names = parents.names[parents.seen(rows)]
        level = areas.parent or level_of(areas, names, parents.heading, _SURVEY, self.renamings)[0]
        coarse, membership = areas.group(level)
        within = replace(self, parent=None)._match(coarse, parents, rows)
        return self._within(areas, rows, within, membership)

    def _cluster_names(self, rows: Mask) -> Texts:
        if self.cluster is None:
            return np.array([f"row {i + 1}" for i in np.flatnonzero(rows)], dtype=object)
        codes, names = encode(self.table.raw(self.cluster)[rows])
        return decode(codes, np.array([f"cluster {name}" for name in names], dtype=object))

    def _place(self, areas: Areas, rows: Mask, within: Ints, membership: Ints) -> tuple[Ints, str]:
        """The area of each row that has a location, and a sentence on those that are too far."""
        from pysae.inputs.points import place

        lon, lat = (values[rows] for values in self.places)
        names = self._cluster_names(rows)
        placed = place(areas, lon, lat, within[rows], membership, self.reach, names)
        lost = sorted(set(names[placed.area < 0]))
        where = "the area that the survey records" if (within[rows] >= 0).any() else "the map"
        return placed.area, (
            f"Found {count(len(lost), 'location')} more than {self.reach:g} km from {where}: "
            f"{listing(lost)}.{placed.swapped}"
        )

    def _within(self, areas: Areas, rows: Mask, within: Ints, membership: Ints) -> Ints:
        """Locate each row inside its coarser area; one that holds a single area needs no point."""
        alone = np.full(membership.max() + 2, -1)
        single = np.bincount(membership)[membership] == 1
        alone[membership[single]] = np.flatnonzero(single)
        area = np.where(rows, alone[within], -1)
        located = rows & ~np.isnan(self.places[0])
        if located.any():
            area[located], complaint = self._place(areas, located, within, membership)
            if (area[located] < 0).any():
                raise InputError(
                    f"{complaint} Correct or blank the coordinates, leave the rows out with "
                    "--where, or allow more with --max-distance; and check the map and its CRS."
                )
        return area

    def _contradicted(self, areas: Areas, area: Ints) -> Mask:
        """The rows whose location is far from their recorded area."""
        located = (area >= 0) & ~np.isnan(self.places[0])
        far = np.zeros(len(area), dtype=bool)
        if located.any():
            found, complaint = self._place(areas, located, area, np.arange(len(areas)))
            far[located] = found < 0
            if far.sum() > located.sum() / 2:
                raise InputError(
                    f"{complaint} That is most of the survey. Check --area, --lon and --lat, and "
                    "the map's CRS (--map-crs), or allow more with --max-distance."
                )
            if far.any():
                warn(f"{complaint} They keep the recorded area, and count as having no location.")
        return far

    def renamed(self, labels: Labels) -> Texts:
        """Each row's label after the renamings."""
        names = [rename(name, self.renamings) for name in labels.names]
        return decode(labels.codes, np.array(names, dtype=object))
