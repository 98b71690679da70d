"""The kernel estimator and its bandwidth, against plain sums and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.nonparametric.kernel_regression import KernelReg

from msnar_nb import DataWarning, nadaraya_watson, paper_model
from msnar_nb.estimation.bandwidth import leave_one_out
from msnar_nb.estimation.kernels import KERNELS, SPREAD, gradient, kernel_sums, potential

LAWS = {
    "gaussian": stats.norm(),
    "epanechnikov": stats.beta(2, 2, -1, 2),
    "biweight": stats.beta(3, 3, -1, 2),
}
Y, LABELS = paper_model().simulate(600, rng=0)
X = np.linspace(-1, 1.5, 11)


def by_hand(lags, values, labels, h, kernel="gaussian"):
    weights = LAWS[kernel].pdf((X[:, None, None] - lags[:, None]) / h) * (labels[:, None] == [0, 1])
    return values @ weights / weights.sum(axis=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_kernels_are_the_densities_that_they_claim_to_be(kernel):
    u = np.linspace(-10, 10, 2001)
    np.testing.assert_allclose(KERNELS[kernel](u), LAWS[kernel].pdf(u), atol=1e-13)
    assert SPREAD[kernel] == pytest.approx(LAWS[kernel].std())
    assert not KERNELS[kernel](np.array([-np.inf, -1e300, 1e300, np.inf])).any()


@given(st.integers(0, 2**32), st.sampled_from(list(KERNELS)), st.integers(1, 3), st.floats(0.05, 5))
def test_the_gradient_agrees_with_finite_differences(seed, kernel, m, h):
    rng = np.random.default_rng(seed)
    data, theta = (*rng.normal(size=(2, 40)), rng.dirichlet(np.ones(m), 40), h, kernel), rng.normal(size=m)
    (g,), (f,) = kernel_sums(np.array([0.2]), *data)
    rises = [potential(theta + e, 0.2, *data) - potential(theta - e, 0.2, *data) for e in 1e-4 * np.eye(m)]
    np.testing.assert_allclose(gradient(theta, g, f), np.divide(rises, 2e-4), atol=1e-9)


def test_sums_in_blocks_equal_one_sum():
    x, weights = np.linspace(-2, 2, 500), np.eye(2)[LABELS[1:]]
    closeness = stats.norm.pdf(x[:, None], Y[:-1], 0.3) / 599
    expected = closeness @ (weights * Y[1:, None]), closeness @ weights
    np.testing.assert_allclose(kernel_sums(x, Y[:-1], Y[1:], weights, 0.3), expected, atol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_estimate_is_the_weighted_mean(kernel):
    found = nadaraya_watson(Y, LABELS, X, bandwidth=[0.4, 0.7], kernel=kernel)
    np.testing.assert_allclose(found, by_hand(Y[:-1], Y[1:], LABELS[1:], [0.4, 0.7], kernel), atol=1e-12)


def test_statsmodels_gives_the_same_curves():
    found = nadaraya_watson(Y, LABELS, X, bandwidth=0.2)
    for i in range(2):
        here = LABELS[1:] == i
        peer = KernelReg(Y[1:][here], Y[:-1][here], "c", "lc", bw=[0.2], rng=0)
        np.testing.assert_allclose(found[:, i], peer.fit(X)[0], atol=1e-12)


def test_gaps_unknown_labels_and_group_boundaries_are_left_out():
    y, labels, groups = Y.copy(), LABELS.astype(float), np.arange(600) // 7
    y[::11], labels[::5], labels[::13] = np.nan, -1, np.nan
    keep = ~np.isnan(y[1:] + y[:-1]) & (groups[1:] == groups[:-1])
    found = nadaraya_watson(pd.Series(y), pd.Series(labels), list(X), bandwidth=0.3, groups=groups)
    np.testing.assert_allclose(found, by_hand(y[:-1][keep], y[1:][keep], labels[1:][keep], 0.3), atol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_leave_one_out_agrees_with_the_plain_sum(kernel):
    rng = np.random.default_rng(0)
    lags = rng.uniform(-1, 1, 400)
    values = np.sin(4 * lags) + rng.normal(0, 0.4, 400)
    bandwidths, errors = leave_one_out(lags, values, kernel)
    plain = []
    for h in bandwidths[3:]:
        weights = KERNELS[kernel]((lags[:, None] - lags) / h) * (1 - np.eye(400))
        plain.append(np.mean((values - weights @ values / weights.sum(axis=1)) ** 2))
    np.testing.assert_allclose(errors[3:], plain, rtol=0.02)
    assert errors.argmin() >= 3 and plain[errors.argmin() - 3] < 1.002 * min(plain)


def test_the_bandwidth_follows_the_roughness():
    rng = np.random.default_rng(0)
    lags, noise, chosen = rng.uniform(-1, 1, 2000), rng.normal(0, 0.3, 2000), []
    for frequency in (1, 5, 25):
        bandwidths, errors = leave_one_out(lags, np.sin(frequency * lags) + noise)
        chosen.append(bandwidths[errors.argmin()])
    assert chosen[0] > chosen[1] > chosen[2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("a", "b"), [(1e-4, 0), (1e8, 0), (1, 1e8), (1e-200, 0), (1e200, 0)])
def test_units_do_not_matter(a, b):
    found = nadaraya_watson(a * Y + b, LABELS, a * X + b)
    np.testing.assert_allclose((found - b) / a, nadaraya_watson(Y, LABELS, X), atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_the_extreme_bandwidths_give_the_mean_and_the_points():
    means = [Y[1:][LABELS[1:] == i].mean() for i in range(2)]
    np.testing.assert_allclose(nadaraya_watson(Y, LABELS, 0.3, bandwidth=np.inf), [means])
    np.testing.assert_allclose(nadaraya_watson(Y, 0 * LABELS, Y[:-1], bandwidth=1e-300)[:, 0], Y[1:])


def test_a_point_out_of_reach_takes_the_nearest_estimate():
    ends = [Y[:-1].min(), Y[:-1].max()]
    with pytest.warns(DataWarning, match="no lag within"):
        far = nadaraya_watson(Y, 0 * LABELS, [-1e30, 50], bandwidth=0.3)
    np.testing.assert_allclose(far, nadaraya_watson(Y, 0 * LABELS, ends, bandwidth=0.3))


def test_a_few_integer_values_give_the_conditional_means():
    y = np.tile([0, 2, 1, 2, 0, 1], 50)
    found = nadaraya_watson(y, 0 * y, [0, 1, 2], bandwidth=0.05)[:, 0]
    np.testing.assert_allclose(found, [y[1:][y[:-1] == v].mean() for v in range(3)])
    cycle = np.tile([0, 2, 1], 50)
    np.testing.assert_allclose(nadaraya_watson(cycle, 0 * cycle, [0, 1, 2])[:, 0], [2, 0, 1], atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *[({"bandwidth": h}, "bandwidth must") for h in (0, -1, np.nan, "cv", None, True, [1, 2, 3])],
        *[({"x": x}, "x must") for x in ([np.nan], [np.inf], ["a"], np.ones((3, 2)), None)],
        ({"kernel": "box"}, "kernel must"),
        ({"labels": None}, "For hidden regimes, use fit"),
        ({"labels": 2 * LABELS}, "Regime 1 has too few"),
        ({"labels": LABELS[1:]}, "labels"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        nadaraya_watson(**{"y": Y, "labels": LABELS, "x": X} | change)
