"""From one transition matrix for each age to alignment at a reliability (section 4.1)."""

from contextlib import suppress

import numpy as np
import pandas as pd

from railmoo.core.arrays import Floats

CANDIDATES = [
    "weibull",
    "lognormal",
    "normal",
    "log-logistic",
    "frechet",
    "gumbel-min",
    "gumbel-max",
]
TESTS = ["kolmogorov_smirnov", "anderson_darling", "chi_squared"]
_OCCUPIED = 0.005  # the probability from which a band counts as in use


def state_vectors(initial: Floats, matrices: Floats, steps: int) -> Floats:
    """Eq. 6: the probability of each band at ages 0 to `steps`. The last matrix goes on serving."""
    vectors = [initial]
    for age in range(steps):
        vector = vectors[-1] @ matrices[min(age, len(matrices) - 1)]
        vectors.append(vector / vector.sum())
    return np.array(vectors)


def means_mm(vectors: Floats, edges_mm: Floats) -> Floats:
    """Eq. 20: each band counts with its midpoint."""
    return np.asarray(vectors @ (edges_mm[:-1] + edges_mm[1:]) / 2)


def state_table(age_months: Floats, vectors: Floats, edges_mm: Floats) -> pd.DataFrame:
    states = {f"state_{state}": column for state, column in enumerate(vectors.T, start=1)}
    return pd.DataFrame(
        {"age_months": age_months, **states, "mean_mm": means_mm(vectors, edges_mm)}
    )


def band_quantiles_mm(vectors: Floats, edges_mm: Floats, reliability: float) -> Floats:
    """Quantiles with each band's probability spread evenly over it.

    >>> band_quantiles_mm(np.array([[0.5, 0.5]]), np.array([0.0, 3.0, 6.0]), 0.75).tolist()
    [4.5]
    """
    cumulative = vectors.cumsum(axis=1)
    band = (cumulative >= reliability * cumulative[:, -1:] - 1e-15).argmax(axis=1)
    ages = np.arange(len(vectors))
    beyond = (cumulative[ages, band] - reliability) / np.maximum(vectors[ages, band], 1e-300)
    return np.asarray(edges_mm[band + 1] - beyond.clip(0, 1) * np.diff(edges_mm)[band])


def ranked_candidates(vector: Floats, edges_mm: Floats) -> pd.DataFrame:
    """The paper's route: distributions fitted to one state vector, best first by mean rank.

    The three statistics are for grouped data and for each observation, so that multiplying the
    last two by a sample size gives the usual ones. With under three bands in use, any two-parameter
    family would fit exactly, and none is offered.
    """
    from railmoo.core.distributions import FitError, fit_censored

    rows, used = [], vector > 1e-12
    bounds = np.array([-np.inf, *edges_mm[1:-1], np.inf])
    for name in CANDIDATES if (vector >= _OCCUPIED).sum() >= 3 else []:
        with suppress(FitError):
            fit = fit_censored(name, bounds[:-1][used], bounds[1:][used], vector[used])
            cdf = fit.cdf(edges_mm[1:-1]).clip(1e-12, 1 - 1e-12)
            expected = np.diff([0, *cdf, 1]).clip(1e-12)
            gap = vector.cumsum()[:-1] - cdf
            anderson = (gap**2 * (expected[:-1] + expected[1:]) / 2 / (cdf * (1 - cdf))).sum()
            chi_squared = ((vector - expected) ** 2 / expected).sum()
            rows.append((name, np.abs(gap).max(), anderson, chi_squared, fit))
    table = pd.DataFrame(rows, columns=["distribution", *TESTS, "fit"])
    table["mean_rank"] = table[TESTS].rank().mean(axis=1)
    return table.sort_values(["mean_rank", TESTS[0]], ignore_index=True)


def curves_mm(vectors: Floats, edges_mm: Floats, reliabilities: list[float], method: str) -> Floats:
    """[reliability, age]: the alignment by `method`: band, fitted or mean. It never falls."""
    if method == "mean":
        values = np.tile(means_mm(vectors, edges_mm), (len(reliabilities), 1))
    else:
        values = np.array([band_quantiles_mm(vectors, edges_mm, each) for each in reliabilities])
    for age, vector in enumerate(vectors if method == "fitted" else []):
        if len(ranking := ranked_candidates(vector, edges_mm)):
            values[:, age] = ranking["fit"][0].quantile(np.array(reliabilities)).clip(0)
    return np.maximum.accumulate(values, axis=1)


def extended(curve_mm: Floats, edges_mm: Floats, known_steps: int) -> Floats:
    """A curve that goes on at its mean slope or faster, from where the data or the bands end.

    Nothing leaves the top band, so a curve would flatten in it whatever the track does.

    >>> extended(np.array([1.0, 2.0, 3.0, 3.5, 3.6]), np.arange(5.0), 9).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    below_top = np.count_nonzero(curve_mm <= edges_mm[-2]) - 1
    trusted = min(known_steps, max(int(below_top), 1), len(curve_mm) - 1)
    slope = (curve_mm[trusted] - curve_mm[0]) / max(trusted, 1)
    beyond = np.arange(len(curve_mm)) - trusted
    return np.where(beyond > 0, np.maximum(curve_mm, curve_mm[trusted] + slope * beyond), curve_mm)


def fit_polynomial(age_months: Floats, values_mm: Floats, degree: int) -> tuple[Floats, float]:
    """Least-squares coefficients, constant first, and R squared. This is how Table 7 was made."""
    coefficients = np.polynomial.polynomial.polyfit(age_months, values_mm, degree)
    residuals = values_mm - np.polynomial.polynomial.polyval(age_months, coefficients)
    total = values_mm.var()
    r_squared = 1 - np.mean(residuals**2) / total if total > 1e-20 else 1.0
    return np.asarray(coefficients), float(r_squared)
