"""A table's way into R: the bridge, process boundary included, against rpy2's pandas2ri."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.common import seconds
from pysae.engines.r import locate, worker

ROWS = 500_000


def table(distinct: int) -> pd.DataFrame:
    """A survey's columns, with a text column of `distinct` names."""
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "outcome": rng.integers(0, 2, ROWS),
            "weight": rng.uniform(0.2, 5, ROWS),
            "cluster": np.arange(ROWS) // 25,
            "area": [f"district {code}" for code in rng.permutation(ROWS) % distinct],
        }
    )


def by_pandas2ri(distinct: int) -> float:
    from rpy2.robjects import default_converter, pandas2ri

    data = table(distinct)
    with (default_converter + pandas2ri.converter).context() as converter:
        converter.py2rpy(data.head())
        return seconds(lambda: converter.py2rpy(data))


def by_bridge(distinct: int) -> float:
    data = table(distinct)
    assert worker.call("nrow", {"x": data}) == ROWS
    return seconds(lambda: worker.call("nrow", {"x": data}))


def main() -> None:
    if not locate.has_rpy2() or locate.find_r() is None:
        print("Left out: the transfer to R, which needs R and rpy2.")
        return
    print("\n## A table on its way to R\n")
    print(f"| text in {ROWS:,} rows | pandas2ri, s | pysae, s | times faster |")
    print("| --- | --- | --- | --- |")
    # The baseline embeds R in its own process, which is kept apart from this one.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as apart:
        for distinct in (774, ROWS):
            theirs, ours = apart.submit(by_pandas2ri, distinct).result(), by_bridge(distinct)
            print(f"| {distinct:,} names | {theirs:.2f} | {ours:.3f} | {theirs / ours:.0f} |")
