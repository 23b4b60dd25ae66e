import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, lsq_linear

from titanrt.retrieval.solvers.estimation import bounded_step, estimate

OPEN = np.full(3, np.inf)


def solve(residual, jacobian, lower=-OPEN, upper=OPEN):
    return estimate(residual, lambda state: (residual(state), jacobian(state)), lower, upper)


def test_a_linear_problem_matches_the_solution_in_measurement_space():
    random = np.random.default_rng(0)
    matrix, data = 5 * random.normal(size=(2, 3)), random.normal(size=2)
    found = solve(lambda x: matrix @ x - data, lambda x: matrix)
    gain = matrix.T @ np.linalg.inv(matrix @ matrix.T + np.eye(2))
    assert found.converged
    np.testing.assert_allclose(found.state, gain @ data, atol=5e-3)
    np.testing.assert_allclose(found.averaging_kernel, gain @ matrix, atol=1e-12)
    singular = np.linalg.svd(matrix, compute_uv=False)
    np.testing.assert_allclose(found.degrees_of_freedom, np.sum(singular**2 / (1 + singular**2)))


def valley(x):
    return np.array([30 * (x[1] - x[0] ** 2), 10 * (2 - x[0]), 20 * (np.exp(x[2]) - 5)])


def valley_slopes(x):
    return np.array([[-60 * x[0], 30, 0], [-10, 0, 0], [0, 0, 20 * np.exp(x[2])]])


def test_a_curved_problem_with_an_active_bound_matches_scipy():
    upper = np.array([1.2, np.inf, np.inf])
    found = solve(valley, valley_slopes, upper=upper)
    expected = least_squares(lambda x: np.r_[valley(x), x], np.zeros(3), bounds=(-OPEN, upper))
    assert found.converged
    np.testing.assert_allclose(found.state, expected.x, atol=2e-3)


def test_a_minimum_that_the_model_cannot_reach_is_not_called_converged():
    found = solve(lambda x: valley(x) if x[2] < 0.5 else np.full(3, np.nan), valley_slopes)
    assert not found.converged
    assert found.state[2] < 0.5


@given(st.integers(0, 10_000))
def test_a_bounded_step_matches_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, data = random.normal(size=(9, 6)) * random.lognormal(0, 1.5, 6), 5 * random.normal(size=9)
    lower, upper = -random.choice([0, 0.3, np.inf], 6), random.choice([0.1, 1, np.inf], 6)
    step = bounded_step(matrix.T @ matrix, -matrix.T @ data, lower, upper)
    np.testing.assert_allclose(step, lsq_linear(matrix, data, (lower, upper), method="bvls").x, atol=1e-6)


def test_a_large_residual_does_not_leave_the_steps_leaping_across_the_valley():
    # The residual's own curvature nearly doubles the cost's, so an undamped step lands just as far beyond.
    def residual(x):
        return np.r_[5 + 0.099 * x**2, np.zeros(30)]  # with channels that fit, so that it is not tried twice

    found = estimate(
        residual,
        lambda x: (residual(x), np.eye(33, 3) * 0.198 * x),
        -OPEN,
        OPEN,
        np.full(3, 3.0),
    )
    assert found.converged and found.iterations < 10
    np.testing.assert_allclose(found.state, 0, atol=0.02)
