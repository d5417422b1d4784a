import pysae
from benchmarks import common, fits


def test_without_real_data_or_r_the_benchmark_times_what_it_can(tmp_path):
    folder = common.simulate(tmp_path)
    case = fits.area_case(folder, pysae.FayHerriot(), "state")
    assert (len(common.lgas_in(folder)), len(case[3]["clusters"])) == (774, 1324)
    assert fits.compare("states", "fay_herriot", case, frozenset()).index.tolist() == ["native"]
