"""Population-weighted means of a model's predictions, draw by draw (Fuglstad et al., (6), (8))."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import sparse

from pysae.arrays import Floats, Ints
from pysae.engines.problems import Posterior
from pysae.parallel import cores, one_blas_thread
from pysae.progress import track
from pysae.results.predictor import Predictor
from pysae.results.risk import Series, fit_series, mean_risk

# Up to this many different predictors, each is worked out in double precision.
_FEW = 20_000
# Values in one block of work: about what a core's cache holds.
BLOCK = 65_536
_DRAWS_AT_ONCE = 1024
_SERIES_ERROR, _RELATIVE_ERROR = 6e-5, 2e-3


def shares_of(group: Ints, size: Floats, column: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """The share of each group's people that falls in each column."""
    share = size / np.bincount(group, size, shape[0])[group]
    return sparse.csr_array((share, (group, column)), shape=shape)


def mean_predictor(shares: sparse.csr_array, predictor: Predictor, posterior: Posterior) -> Floats:
    """The weighted mean of the linear predictor itself."""
    mean = (shares @ predictor.x) @ posterior.fixed
    if len(posterior.effect):
        mean += (shares @ predictor.projection(len(posterior.effect))) @ posterior.effect
    return mean


def mean_prevalence(
    shares: sparse.csr_array, predictor: Predictor, posterior: Posterior, sd: Floats | None
) -> Floats:
    """The weighted mean of the risk, with a cluster effect of this SD averaged out."""
    if len(predictor) > _FEW:
        probe = predictor.take(slice(None, None, len(predictor) // 64))
        typical = float(np.median(mean_risk(probe.draws(posterior), sd)))
        tolerance = min(_SERIES_ERROR, _RELATIVE_ERROR * min(typical, 1 - typical))
        if series := fit_series(sd, posterior.fixed.shape[1], tolerance):
            return _by_series(shares, predictor, posterior, series)
    return by_quadrature(shares, predictor, posterior, sd)


def by_quadrature(
    shares: sparse.csr_array, predictor: Predictor, posterior: Posterior, sd: Floats | None
) -> Floats:
    """`mean_prevalence` with no approximation but the quadrature's."""
    draws = posterior.fixed.shape[1]
    mean, columns, step = np.zeros((shares.shape[0], draws)), shares.tocsc(), -(-BLOCK // draws)
    for start in track(range(0, len(predictor), step), "Aggregating"):
        part = columns[:, start : start + step]
        risk = mean_risk(predictor.take(slice(start, start + step)).draws(posterior), sd)
        touched, row = np.unique(part.indices, return_inverse=True)
        mean[touched] += sparse.csc_array((part.data, row, part.indptr)) @ risk
    return mean


def _by_series(
    shares: sparse.csr_array, predictor: Predictor, posterior: Posterior, series: Series
) -> Floats:
    """Runs of places that share a group and a patch are small dense products in float32."""
    group = np.repeat(np.arange(shares.shape[0]), np.diff(shares.indptr))
    key = group * len(predictor.corners) + predictor.patch[shares.indices]
    order = np.argsort(key, kind="stable")
    places, share = predictor.take(shares.indices[order]), shares.data[order].astype(np.float32)
    # Centred covariates keep float32 from cancelling a large intercept against a large term.
    centre = places.x.mean(axis=0) * (np.arange(places.x.shape[1]) > 0)
    local = np.hstack([places.weights, places.x - centre], dtype=np.float32)
    fixed = posterior.fixed.copy()
    fixed[0] += centre @ posterior.fixed
    draws = fixed.shape[1]
    width = min(draws, _DRAWS_AT_ONCE)
    runs = np.concatenate([[0], np.flatnonzero(np.diff(key[order])) + 1, [len(key)]])
    step = 2 * BLOCK // width

    def work(task: tuple[int, np.ndarray]) -> Floats:
        columns = slice(task[0], task[0] + width)
        rate, corners = series.rate[columns], places.weights.shape[1]
        values = np.empty((local.shape[1], len(rate)), dtype=np.float32)
        values[corners:] = fixed[:, columns] * rate
        sums = np.zeros((len(series.coefficients), len(rate)))
        scratch = np.empty((2, step, len(rate)), dtype=np.float32)
        for run in task[1]:
            start, end = runs[run], runs[run + 1]
            values[:corners] = posterior.effect[places.corners[places.patch[start]], columns] * rate
            for first in range(start, end, step):
                rows = slice(first, min(first + step, end))
                _add_powers(sums, share[rows], local[rows], values, scratch)
        return (sums * series.coefficients[:, columns]).sum(axis=0)

    run_group = group[order][runs[:-1]]
    by_group = np.split(np.arange(len(run_group)), np.flatnonzero(np.diff(run_group)) + 1)
    tasks = [(first, members) for first in range(0, draws, width) for members in by_group]
    mean = np.zeros((shares.shape[0], draws))
    with one_blas_thread(), ThreadPoolExecutor(cores()) as pool:
        try:
            done = track(pool.map(work, tasks), "Aggregating", len(tasks))
            for (first, members), result in zip(tasks, done, strict=True):
                mean[run_group[members[0]], first : first + width] = result + 0.5
        finally:
            pool.shutdown(cancel_futures=True)
    return np.clip(mean, 0, 1)


def _add_powers(
    sums: Floats, share: Floats, local: Floats, values: Floats, scratch: Floats
) -> None:
    """Add the weighted sums of the odd powers of tanh(local @ values)."""
    power, square = scratch[:, : len(share)]
    np.tanh(np.matmul(local, values, out=power), out=power)
    sums[0] += share @ power
    if len(sums) > 1:
        np.square(power, out=square)
    for total in sums[1:]:
        power *= square
        total += share @ power
