import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator

from ciagen.common.numerics.splines import cubic_spline, monotone_cubic


@pytest.mark.parametrize("count", [2, 3, 4, 5, 40])
@pytest.mark.parametrize(
    ("ours", "theirs", "columns"),
    [
        (cubic_spline, CubicSpline, ()),
        (monotone_cubic, PchipInterpolator, ()),
        (monotone_cubic, PchipInterpolator, (60,)),
    ],
)
def test_they_are_scipys(ours, theirs, columns, count):
    random = np.random.default_rng(count)
    knots = np.cumsum(random.uniform(0.05, 2, count))
    values = random.normal(size=(count, *columns)).round(1)  # rounding makes some pieces flat
    x = np.r_[knots, random.uniform(knots[0] - 0.3, knots[-1] + 0.3, 200)]
    curve, reference = ours(knots, values), theirs(knots, values)
    np.testing.assert_allclose(curve(x), reference(x), atol=1e-10)
    np.testing.assert_allclose(curve.slope(x), reference(x, 1), atol=1e-10)
    np.testing.assert_allclose(curve.integral(), reference.antiderivative()(knots), atol=1e-10)
