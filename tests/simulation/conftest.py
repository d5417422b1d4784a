import pytest

import pysae
from pysae.simulation import Census, Process
from pysae.simulation.country import simulate_country


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("country")
    simulate_country().write(folder)
    return folder


@pytest.fixture(scope="session")
def districts(demo):
    return pysae.Areas(demo / "districts.gpkg", id="district", parent="province")


@pytest.fixture(scope="session")
def blank(demo, districts):
    """The demo country's enumeration areas, with no outcome."""
    return Census.from_raster(
        demo / "population.tif",
        districts,
        frame=demo / "frame.csv",
        covariates={"poverty": demo / "poverty.tif"},
        share=0.1,
        seed=1,
    )


@pytest.fixture(scope="session")
def census(blank):
    process = Process(intercept=-0.5, coefficients={"urban": 1}, area_sd=0.4, cluster_sd=0.3)
    return process.draw(blank, seed=2)
