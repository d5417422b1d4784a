"""The data and the clock that the benchmarks share."""

import resource
import time
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy.ndimage import gaussian_filter, zoom
from scipy.special import expit

import pysae
from pysae.population.grid import WGS84, Grid

NIGERIA = Path(__file__).resolve().parents[2] / "shared" / "data" / "nigeria"
DESIGN = {
    "outcome": "vaccinated",
    "trials": "children",
    "weight": "weight",
    "cluster": "cluster",
    "strata": "stratum",
    "urban": "residence",
}
RUNS = 3


def seconds(work, runs=RUNS):
    """The median time of the work."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_gigabytes():
    """This process's largest resident size. The kernel's own count starts afresh at exec."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def show(title, rows):
    """Print rows as a Markdown table."""
    table = pd.DataFrame(rows).astype(object).fillna("")
    lines = [list(table), ["---"] * table.shape[1], *table.astype(str).to_numpy().tolist()]
    print(f"\n## {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)


def survey_in(source, **more):
    return pysae.Survey(source, **DESIGN, **more)


def lgas_in(folder):
    return pysae.Areas(folder / "lgas.gpkg", id="lga", parent="state")


def _smooth(rng, side, cells):
    coarse = gaussian_filter(rng.standard_normal((260, 260)), cells)
    return zoom(coarse / coarse.std(), side / 260, order=1).astype(np.float32)


def simulate(folder, times=1):
    """Write files like Nigeria's, with `times` as many clusters, areas and cells."""
    rng, side = np.random.default_rng(1), round(1035 * times**0.5)
    grid, box = Grid(WGS84, 3, 13, 9 / side, -9 / side, side, side), shapely.box(3, 4, 12, 13)
    people = np.exp(4 + 1.5 * _smooth(rng, side, 1.5) + 0.2 * rng.standard_normal((side, side)))
    grid.write(folder / "population.tif", {"people": people.astype(np.float32)}, np.nan)
    grid.write(folder / "friction.tif", {"friction": _smooth(rng, side, 2)}, np.nan)

    seats = rng.uniform([3, 4], [12, 13], (774 * times, 2))
    cells = shapely.voronoi_polygons(shapely.multipoints(seats), extend_to=box, ordered=True)
    state = ((seats[:, None] - seats[:37]) ** 2).sum(axis=2).argmin(axis=1)
    lgas = geopandas.GeoDataFrame(
        {"lga": [f"L{k}" for k in range(len(seats))], "state": [f"S{k}" for k in state]},
        geometry=shapely.intersection(shapely.get_parts(cells), box),
        crs=WGS84,
    )
    lgas.to_file(folder / "lgas.gpkg")
    lgas.dissolve("state").drop(columns="lga").to_file(folder / "states.gpkg")
    for level, name in (("lga", "lga_frame.csv"), ("state", "frame.csv")):
        areas = lgas_in(folder).group(level)[0]
        pairs = areas.ids[np.array(areas.adjacency.nonzero())].T
        pd.DataFrame(pairs, columns=["a", "b"]).to_csv(
            folder / f"{level}_neighbours.csv", index=False
        )
        frame = {level: areas.ids, "urban_share": rng.uniform(0.1, 0.7, len(areas))}
        pd.DataFrame(frame).assign(population=1e5).to_csv(folder / name, index=False)

    size = 1324 * times
    lon, lat = rng.uniform([3, 4], [12, 13], (size, 2)).T
    rows = lgas.iloc[shapely.STRtree(lgas.geometry).nearest(shapely.points(lon, lat))]
    urban, children = rng.random(size) < 0.4, 1 + rng.poisson(3.6, size)
    field = _smooth(rng, 260, 20)[
        ((13 - lat) / 9 * 260).astype(int), ((lon - 3) / 9 * 260).astype(int)
    ]
    risk = expit(0.7 * urban + 0.8 * field + 0.8 * rng.standard_normal(size))
    pd.DataFrame(rows[["state", "lga"]]).assign(
        cluster=range(size),
        stratum=pd.factorize(rows["state"])[0] * 2 + urban,
        weight=rng.uniform(0.3, 2, size),
        residence=np.where(urban, "urban", "rural"),
        lon=lon,
        lat=lat,
        vaccinated=rng.binomial(children, risk),
        children=children,
    ).to_csv(folder / "clusters.csv", index=False)
    return folder
