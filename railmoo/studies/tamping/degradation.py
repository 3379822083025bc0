"""Alignment against months since tamping, from whichever source the case gives."""

import math

import numpy as np
import pandas as pd

from railmoo.core.arrays import Floats
from railmoo.errors import InputError
from railmoo.studies.tamping import markov
from railmoo.studies.tamping.parameters import Degradation, TampingCase

DECIMALS = 9  # of a millimetre, so that 4.19 + 0.21 * 9 compares with a limit as it reads


def state_vectors(degradation: Degradation, steps: int) -> Floats:
    matrices = degradation.matrix_stack()
    initial = np.array(degradation.initial or np.eye(len(matrices[0]))[0])
    return markov.state_vectors(initial, matrices, steps)


def state_table(degradation: Degradation) -> pd.DataFrame:
    """The state vector, its mean and its value at the reliability, at each age with data."""
    vectors = state_vectors(degradation, len(degradation.matrix_stack()))
    ages = np.arange(len(vectors), dtype=np.float64) * (degradation.step_months or 1.0)
    table = markov.state_table(ages, vectors, degradation.edges_mm())
    return table.assign(value_mm=curve_mm(degradation, ages))


def last_known_months(degradation: Degradation) -> float:
    """The age at which the data ends."""
    if degradation.table:
        return max(row.age_months for row in degradation.table)
    if degradation.matrices and degradation.step_months:
        return (1 + max(row.age_steps for row in degradation.matrices)) * degradation.step_months
    return math.inf


def curve_mm(degradation: Degradation, age_months: Floats) -> Floats:
    if degradation.polynomial:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.polynomial.polynomial.polyval(age_months, degradation.polynomial)
        return np.asarray(np.nan_to_num(values, nan=1e6).clip(-1e6, 1e6))
    if degradation.table:
        ages, values = np.array(sorted((r.age_months, r.value_mm) for r in degradation.table)).T
        past_the_end = np.maximum(age_months - ages[-1], 0) * (values[-1] - values[0]) / ages[-1]
        return np.asarray(np.interp(age_months, ages, values) + past_the_end)
    step, reliability = degradation.step_months or 1, degradation.reliability or 0.5
    vectors = state_vectors(degradation, math.ceil(age_months.max() / step))
    (values,) = markov.curves_mm(
        vectors, degradation.edges_mm(), [reliability], degradation.quantile
    )
    if degradation.extend:
        values = markov.extended(values, degradation.edges_mm(), len(degradation.matrix_stack()))
    return np.asarray(np.interp(age_months, step * np.arange(len(values)), values))


def alignment_mm(case: TampingCase) -> Floats:
    """[stage, cycles into it]. Stage 0 is the track as found, and stage k follows k tampings.

    Without a loss of recovery, stage 1 serves for all that follow it.
    """
    degradation, limit_mm = case.degradation, case.limits.max_mm
    months = case.cycle_months * np.arange(case.cycles + 1)
    ages = np.array([degradation.start_age_months + months, months])
    found, fresh = curves = curve_mm(degradation, ages).round(DECIMALS)
    key = f"degradation.{degradation.source}"
    if not 0 <= fresh[0] <= limit_mm:
        fault = "below 0" if fresh[0] < 0 else f"above limits.max_mm, {limit_mm:g}"
        raise InputError(
            f"{key}: the curve starts at {fresh[0]:g} mm, {fault}; correct one of them"
        )
    for curve, age in zip(curves, ages, strict=True):
        reached = np.maximum.accumulate(curve)[:-1] <= limit_mm
        if (falls := reached & (np.diff(curve) < 0)).any():
            at = falls.argmax()
            raise InputError(
                f"{key}: the curve falls from {curve[at]:.6g} mm at {age[at]:g} months to "
                f"{curve[at + 1]:.6g} mm at {age[at + 1]:g}, and a plan can reach those ages; "
                "give a curve that never falls before it passes limits.max_mm"
            )
    if found[0] < fresh[0]:
        raise InputError(f"{key}: the curve falls before start_age_months; give one that rises")
    tampings = np.arange(1, case.cycles + 1 if degradation.recovery_loss_mm else 2)
    stages = np.vstack([found, fresh + degradation.recovery_loss_mm * tampings[:, None]])
    # Past the limit a fitted curve may turn down, but track does not mend itself.
    return np.maximum.accumulate(stages, axis=1).round(DECIMALS)
