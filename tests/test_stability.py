import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msnar_nb.process.curves import GridCurve
from msnar_nb.process.stability import stability

ONE = [[1.0]]
STICKY = [[0.9, 0.1], [0.2, 0.8]]


def lines(*slopes):
    return [GridCurve.line(1.0, s) for s in slopes]


@pytest.mark.parametrize(
    ("curve", "slope"),
    [
        (np.tanh, 0),
        (lambda y: 3.0, 0),
        (lambda y: np.sqrt(np.abs(y)), 0),
        (lambda y: np.sin(y) / y, 0),
        (lambda y: 1e8 + 0.9 * (y - 1e8), 0.9),
        (lambda y: 0.3 * y + 1e-4 * np.sin(1e4 * y), 0.3),
        (lambda y: np.where(y < 0, -1.5 * y, 0.2 * y), 1.5),
        (lambda y: y**3 / (1 + y**2), 1),
        (lambda y: 0.8 * np.log(1 + np.exp(y)), 0.8),
        (lambda y: 0.1 * y - 50 * np.exp(y) / (1 + np.exp(y)), 0.1),
        (np.vectorize(lambda y: 0.4 * y + 2 / (1 + math.exp(10 * y))), 0.4),
        (lambda y: 0.5 * y + 1e-9 * y**2, np.inf),
        (lambda y: np.abs(y) ** 1.01, np.inf),
        (np.exp, np.inf),
        (np.vectorize(math.exp), np.inf),
    ],
)
def test_far_slope_of_a_function(curve, slope):
    result = stability([curve], ONE)
    assert result.slopes[0, 0] == pytest.approx(slope, abs=1e-6)
    assert result.stable == (slope < 1)


def test_a_curve_undefined_on_one_side_is_refused():
    with pytest.raises(ValueError, match="negative inputs"):
        stability([np.sqrt], ONE)


def test_only_the_continuation_of_a_fitted_curve_counts():
    steep = GridCurve((np.array([0.0, 1.0]),), (np.array([0.0, 50.0]),), np.array([-0.25]))
    assert stability([steep], ONE).growth == math.log(0.25)


@pytest.mark.parametrize("slopes", [(1.0,), (-1.0,), ([0.5, 0.5],), ([1.7, -0.7],), ([2.0, -1.0],)])
def test_a_unit_root_is_never_passed(slopes):
    result = stability(lines(*slopes), ONE, order=np.size(slopes))
    assert not result.stable and not result.has_moment and result.max_moment == 0
    assert "not shown" in str(result)


def test_independent_regimes_have_closed_forms():
    result = stability(lines(2.0, 0.5), [[0.2, 0.8], [0.2, 0.8]], moment=1)
    assert result.growth == pytest.approx(-0.6 * math.log(2))
    assert result.radius == pytest.approx(0.2 * 2 + 0.8 * 0.5)
    assert result.max_moment == pytest.approx(2)  # 0.2 * 4 + 0.8 / 4 = 1
    assert not stability(lines(2.0, 0.5), [[0.2, 0.8], [0.2, 0.8]]).has_moment


def test_a_bounded_regime_does_not_excuse_a_superlinear_one():
    result = stability([np.tanh, np.square], STICKY)
    assert not result.stable and result.growth == np.inf


def test_each_closed_class_is_judged_apart():
    assert not stability(lines(1.1, 0.01), np.eye(2)).stable
    passing = stability(lines(5.0, 0.5), [[0.9, 0.1], [0.0, 1.0]], df=[1, np.inf])
    assert passing.has_moment and passing.growth == math.log(0.5)


@pytest.mark.parametrize(("df", "limit"), [(None, np.inf), (2, 2), (2.5, 2.5), ([np.inf, 0.7], 0.7)])
def test_t_noise_limits_the_moments(df, limit):
    result = stability(lines(0.5, 0.9), STICKY, df)
    assert result.stable and result.max_moment == limit
    assert result.has_moment == (limit > 2) == ("is infinite" not in str(result))
    assert "sufficient only" in str(result)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(-15, 15), min_size=2, max_size=4))
def test_one_linear_regime_agrees_with_its_roots(tenths):
    slopes = np.array(tenths) / 10
    largest = np.abs(np.roots([1, *-slopes])).max()
    result = stability(lines(slopes), ONE, order=len(slopes), moment=4)
    assert result.stable == result.has_moment == (largest < 1 - 1e-6)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10_000))
def test_growth_with_lags_bounds_the_simulated_exponent(seed):
    rng = np.random.default_rng(seed)
    slopes, transition = rng.uniform(-1.2, 1.2, (2, 2)), rng.dirichlet([2, 2], 2)
    z, regime, total = np.array([1.0, 0.3]), 0, 0.0
    for u in rng.random(3000):
        regime = int(u > transition[regime, 0])
        z = np.array([slopes[regime] @ z, z[0]])
        total += math.log(size := math.hypot(*z))
        z /= size
    assert total / 3000 < stability(lines(*slopes), transition, order=2).growth + 0.01


def test_two_stable_regimes_that_explode_in_turn_are_not_passed():
    first, second = [1.5, -0.7], [-1.5, -0.7]
    assert stability(lines(first), ONE, order=2).stable and stability(lines(second), ONE, order=2).stable
    assert not stability(lines(first, second), [[0, 1], [1, 0]], order=2).stable


def test_functions_of_several_inputs():
    summed = stability(
        [lambda x: 0.5 * np.abs(x[:, 0]) + 0.3 * x[:, 1] + x[:, 2] ** 2], ONE, order=2, n_exog=1
    )
    assert summed.stable and summed.slopes.tolist() == [[0.5, 0.3]] and "exogenous" in str(summed)
    mixed = stability([lambda x: 3 * x[:, 0] * np.tanh(x[:, 1]) ** 2], ONE, order=2)
    assert not mixed.stable and "interact" in str(mixed)


@pytest.mark.parametrize(
    ("moment", "error"), [(0, ValueError), (np.nan, ValueError), (np.inf, ValueError), ("2", TypeError)]
)
def test_bad_moment(moment, error):
    with pytest.raises(error, match="moment"):
        stability(lines(0.5), ONE, moment=moment)
