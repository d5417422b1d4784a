import numpy as np
import pytest
import scoringrules
from scipy import stats

from pysae import InputError
from pysae.validation import scores
from pysae.validation.checks import bias_regression

rng = np.random.default_rng(0)
TRUTH, MEAN, SD = rng.normal(size=20), rng.normal(size=20), rng.uniform(0.5, 2, 20)


def test_point_scores_by_hand():
    expected = {
        scores.bias: 1,
        scores.variance: 4,
        scores.mse: 5,
        scores.rmse: 5**0.5,
        scores.mae: 2,
        scores.relative_bias: 0.625,
        scores.relative_rmse: ((1.5**2 + 0.25**2) / 2) ** 0.5,
    }
    for score, value in expected.items():
        assert score([5, 3], [2, 4]) == pytest.approx(value)
    assert scores.bias([[5, 3], [1, 3]], [2, 4], axis=0).tolist() == [1, -1]
    assert scores.coverage([0, 0, 0], [1, 2, 3], [1, 3, 2]) == pytest.approx(2 / 3)
    assert scores.width([0, 1], [1, 4]) == 2


def test_proper_scores_equal_an_independent_librarys():
    draws = rng.normal(MEAN[:, None], SD[:, None], (20, 300))
    lower, upper = MEAN - SD, MEAN + SD
    pairs = [
        (scores.log_score(MEAN, SD, TRUTH, axis=()), scoringrules.logs_normal(TRUTH, MEAN, SD)),
        (
            scores.crps(draws, TRUTH, axis=()),
            scoringrules.crps_ensemble(TRUTH, draws, estimator="nrg"),
        ),
        (
            scores.interval_score(lower, upper, TRUTH, level=0.8, axis=()),
            scoringrules.interval_score(TRUTH, lower, upper, 0.2),
        ),
        (
            scores.crps_counts(stats.binom.pmf(range(15), 10, 0.3), 6, 10),
            scoringrules.crps_binomial(6, 10, 0.3) / 10,
        ),
    ]
    for ours, theirs in pairs:
        assert ours == pytest.approx(theirs)


def test_the_crps_of_a_standard_normal_at_its_mean():
    draws = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    assert scores.crps(draws, 0) == pytest.approx((2**0.5 - 1) / np.pi**0.5, rel=1e-4)


def test_nothing_is_skipped_or_broadcast_in_silence():
    assert np.isnan(scores.coverage([0, np.nan], [1, np.nan], [0.5, 0.5]))
    with pytest.raises(InputError, match="do not line up"):
        scores.mse(MEAN[:, None], TRUTH)


def test_the_bias_regression_equals_least_squares_and_its_test_holds_its_level():
    found, theirs = bias_regression(TRUTH, MEAN), stats.linregress(MEAN, TRUTH)
    assert (found["intercept"], found["slope"]) == pytest.approx((theirs.intercept, theirs.slope))
    null = np.random.default_rng(1).normal(MEAN, 1, (400, 20))
    p = [bias_regression(direct, MEAN)["p_identity"] for direct in null]
    assert stats.kstest(p, "uniform").pvalue > 0.01
