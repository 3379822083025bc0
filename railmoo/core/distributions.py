"""Two-parameter distributions, and their maximum likelihood fit to censored or grouped data.

Each is a location-scale family in y = x or y = log x: z = (y - location) / scale has a fixed,
log-concave density. In the parameters (location / scale, 1 / scale) the log-likelihood is then
concave, so Newton's method finds the one optimum from any start, or shows that there is none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from railmoo.core.arrays import Floats

_NEWTON_STEPS = 200
_SETTLED = 1e-18  # the gain that a Newton step still promises, for each observation

Curve = Callable[[Any], Any]


class FitError(ValueError):
    """The data has no best fit in this family."""


class Shape(NamedTuple):
    log_cdf: Curve
    log_sf: Curve
    log_pdf: Curve
    slope: Curve  # of log_pdf
    bend: Curve  # of slope
    quantile: Curve


def _mirrored(shape: Shape) -> Shape:
    return Shape(
        lambda z: shape.log_sf(-z),
        lambda z: shape.log_cdf(-z),
        lambda z: shape.log_pdf(-z),
        lambda z: -shape.slope(-z),
        lambda z: shape.bend(-z),
        lambda p: -shape.quantile(1 - p),
    )


_NORMAL = Shape(
    special.log_ndtr,
    lambda z: special.log_ndtr(-z),
    lambda z: -(z**2 + np.log(2 * np.pi)) / 2,
    lambda z: -z,
    lambda z: -np.ones_like(z),
    special.ndtri,
)
_LOGISTIC = Shape(
    special.log_expit,
    lambda z: special.log_expit(-z),
    lambda z: special.log_expit(z) + special.log_expit(-z),
    lambda z: -np.tanh(z / 2),
    lambda z: -2 * special.expit(z) * special.expit(-z),
    special.logit,
)
_SMALLEST_EXTREME = Shape(
    lambda z: np.where(z < -40, z, np.log(-np.expm1(-np.exp(z)))),
    lambda z: -np.exp(z),
    lambda z: z - np.exp(z),
    lambda z: -np.expm1(z),
    lambda z: -np.exp(z),
    lambda p: np.log(-np.log1p(-p)),
)


class Family(NamedTuple):
    shape: Shape
    logarithmic: bool
    fixed_scale: bool = False

    def transform(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0)) if self.logarithmic else np.asarray(x, dtype=float)


FAMILIES = {
    "weibull": Family(_SMALLEST_EXTREME, True),
    "lognormal": Family(_NORMAL, True),
    "normal": Family(_NORMAL, False),
    "exponential": Family(_SMALLEST_EXTREME, True, fixed_scale=True),
    "log-logistic": Family(_LOGISTIC, True),
    "frechet": Family(_mirrored(_SMALLEST_EXTREME), True),
    "gumbel-min": Family(_SMALLEST_EXTREME, False),
    "gumbel-max": Family(_mirrored(_SMALLEST_EXTREME), False),
}


class Fit(NamedTuple):
    name: str
    location: float
    scale: float
    log_likelihood: float
    covariance: Floats
    """Of the location and the logarithm of the scale, from the observed information."""

    def cdf(self, x: Any) -> Any:
        family = FAMILIES[self.name]
        with np.errstate(all="ignore"):
            return np.exp(family.shape.log_cdf((family.transform(x) - self.location) / self.scale))

    def quantile(self, probability: Any) -> Any:
        family = FAMILIES[self.name]
        y = self.location + self.scale * family.shape.quantile(probability)
        return np.exp(y) if family.logarithmic else y


def fit_censored(name: str, lower: Floats, upper: Floats, weight: Floats) -> Fit:
    """Fit a family to values known to lie between bounds, which may be equal or infinite."""
    family = FAMILIES[name]
    low, high = family.transform(lower), family.transform(upper)
    if np.isneginf(low).all() or np.isposinf(high).all():
        raise FitError("every value is censored on the same side, so nothing bounds the fit")
    if not family.fixed_scale and low.max() <= high.min():
        raise FitError("one value would explain every row, so the spread cannot be estimated")
    known = np.concatenate([low[np.isfinite(low)], high[np.isfinite(high)]])
    centre, unit = known.mean(), np.ptp(known) / 4 or 1.0
    if family.fixed_scale:
        centre, unit = known.max(), 1.0
    likelihood = _Likelihood(family.shape, (low - centre) / unit, (high - centre) / unit, weight)
    free = 1 if family.fixed_scale else 2
    with np.errstate(all="ignore"):
        (offset, inverse), value, hessian = _climb(likelihood, free, weight.sum())
    exact = low == high
    value -= weight[exact] @ (np.log(unit) + family.logarithmic * low[exact])
    slopes = np.array([[unit / inverse, -unit * offset / inverse**2], [0, -1 / inverse]])
    jacobian = slopes[:, :free]
    covariance = jacobian @ np.linalg.inv(-hessian) @ jacobian.T
    return Fit(
        name,
        float(centre + unit * offset / inverse),
        float(unit / inverse),
        float(value),
        covariance,
    )


class _Likelihood:
    """The log-likelihood of (a, b) with z = b y - a, and its gradient and Hessian."""

    def __init__(self, shape: Shape, low: Floats, high: Floats, weight: Floats) -> None:
        exact = low == high
        self._shape, self._points, self._point_weight = shape, low[exact], weight[exact]
        self._low, self._high, self._weight = low[~exact], high[~exact], weight[~exact]

    def __call__(self, a: float, b: float) -> tuple[float, Floats, Floats]:
        shape, weight = self._shape, self._point_weight
        z, dz = b * self._points - a, self._dz(self._points)
        value = weight @ (shape.log_pdf(z) + np.log(b))
        gradient = dz @ (weight * shape.slope(z)) + [0, weight.sum() / b]
        hessian = dz * (weight * shape.bend(z)) @ dz.T - np.diag([0, weight.sum() / b**2])

        low, high, weight = b * self._low - a, b * self._high - a, self._weight
        right: Any = low > 0  # where the survival function keeps its digits
        big = np.where(right, shape.log_sf(low), shape.log_cdf(high))
        small = np.where(right, shape.log_sf(high), shape.log_cdf(low))
        log_mass = big + np.log(-np.expm1(np.subtract(small, big)))
        score = np.zeros((2, len(weight)))
        for sign, z, y in ((1, high, self._high), (-1, low, self._low)):
            density = np.where(np.isfinite(z), sign * np.exp(shape.log_pdf(z) - log_mass), 0)
            dz = self._dz(np.where(np.isfinite(y), y, 0))
            score += dz * density
            hessian += dz * np.where(density != 0, weight * density * shape.slope(z), 0) @ dz.T
        return (
            value + weight @ log_mass,
            gradient + score @ weight,
            hessian - score * weight @ score.T,
        )

    @staticmethod
    def _dz(y: Floats) -> Floats:
        return np.stack([-np.ones_like(y), y])


def _climb(likelihood: _Likelihood, free: int, total: float) -> tuple[Floats, float, Floats]:
    """Newton's method with step halving. It returns only from a point that is a true maximum."""
    at = np.array([0.0, 1.0])
    value, gradient, hessian = likelihood(*at)
    for _ in range(_NEWTON_STEPS):
        curvature, step = hessian[:free, :free], np.zeros(2)
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature).max() >= 0:
            break
        try:
            step[:free] = np.linalg.solve(-curvature, gradient[:free])
        except np.linalg.LinAlgError:
            break  # the likelihood is flat
        if gradient @ step < _SETTLED * total and at[1] > 1e-6:
            return at, value, curvature
        for _ in range(60):
            trial = likelihood(*(at + step))
            if at[1] + step[1] > 0 and trial[0] >= value - 1e-12 * abs(value):
                break
            step /= 2
        else:
            break
        at, (value, gradient, hessian) = at + step, trial
    raise FitError(
        "the likelihood has no maximum: the share that has failed does not rise with age"
    )
