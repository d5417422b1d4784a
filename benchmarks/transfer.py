"""Time a table's way into R: pysae's bridge, process boundary included, against rpy2's pandas2ri.

Run `python benchmarks/transfer.py`. It also gives the worker's cold start.
"""

import argparse
import multiprocessing
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from pysae.engines.r import locate, worker


def table(rows: int, distinct: int) -> pd.DataFrame:
    """A survey's columns, with a text column of `distinct` names."""
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "outcome": rng.integers(0, 2, rows),
            "weight": rng.uniform(0.2, 5, rows),
            "cluster": np.arange(rows) // 25,
            "area": [f"district {code}" for code in rng.permutation(rows) % distinct],
        }
    )


def median_seconds(work: Callable[[], object], runs: int) -> float:
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def by_pandas2ri(rows: int, distinct: int, runs: int) -> float:
    from rpy2.robjects import default_converter, pandas2ri

    data = table(rows, distinct)
    with (default_converter + pandas2ri.converter).context() as converter:
        converter.py2rpy(data.head())
        return median_seconds(lambda: converter.py2rpy(data), runs)


def by_bridge(rows: int, distinct: int, runs: int) -> float:
    data = table(rows, distinct)
    assert worker.call("nrow", {"x": data}) == rows
    return median_seconds(lambda: worker.call("nrow", {"x": data}), runs)


def cold_start() -> None:
    worker.shutdown()
    worker.call("getRversion")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if not locate.has_rpy2() or locate.find_r() is None:
        print("Left out: the transfer to R, which needs R and rpy2.")
        return
    print(f"The worker's cold start: {median_seconds(cold_start, options.runs):.2f} s\n")
    print(f"| text in {options.rows:,} rows | pandas2ri, s | pysae, s | times faster |")
    print("| --- | --- | --- | --- |")
    # The baseline embeds R in its own process, which is kept apart from this one.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        for distinct in (774, options.rows):
            case = (options.rows, distinct, options.runs)
            theirs, ours = apart.submit(by_pandas2ri, *case).result(), by_bridge(*case)
            print(f"| {distinct:,} names | {theirs:.2f} | {ours:.3f} | {theirs / ours:.0f} |")


if __name__ == "__main__":
    main()
