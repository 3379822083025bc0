"""The values of a tamping case."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from railmoo.core.arrays import Floats
from railmoo.core.parameters import (
    Case,
    Invalid,
    NonNegative,
    Positive,
    Probability,
    Row,
    Section,
    Whole,
    require_distinct,
    require_unit_sum,
    require_whole_cycles,
)

MAX_CYCLES = 2400
MAX_STEPS = 3000
MAX_BANDS = 50

Millimetres = Annotated[float, Field(ge=0, le=10_000)]
Months = Annotated[float, Field(ge=0, le=12_000)]
StepMonths = Annotated[float, Field(ge=0.1, le=120)]


class AgeValue(Row):
    age_months: Months
    value_mm: Millimetres


class Transition(Row):
    """The probability of going from one band to another in the step that starts at an age."""

    age_steps: Annotated[Whole, Field(ge=0, le=MAX_CYCLES)]
    from_state: Annotated[Whole, Field(ge=1)]
    to_state: Annotated[Whole, Field(ge=1)]
    probability: Probability


class Degradation(Section):
    alignment: Literal["vertical", "horizontal"] = "vertical"
    polynomial: Annotated[list[float], Field(min_length=1, max_length=9)] | None = None
    table: Annotated[list[AgeValue], Field(min_length=2)] | None = None
    matrices: Annotated[list[Transition], Field(min_length=1)] | None = None
    bands_mm: (
        Annotated[
            list[Annotated[list[Millimetres], Field(min_length=2, max_length=2)]],
            Field(min_length=2, max_length=MAX_BANDS),
        ]
        | None
    ) = None
    step_months: StepMonths | None = None
    initial: list[Probability] | None = None
    reliability: Annotated[float, Field(gt=0, lt=1)] | None = None
    quantile: Literal["band", "fitted", "mean"] = "band"
    extend: bool | None = None
    recovery_loss_mm: Millimetres = 0.0
    start_age_months: Months = 0.0

    @property
    def source(self) -> str:
        return "polynomial" if self.polynomial else "table" if self.table else "matrices"

    def edges_mm(self) -> Floats:
        bands = self.bands_mm or []
        return np.array([bands[0][0], *(upper for _, upper in bands)])

    def matrix_stack(self) -> Floats:
        """[age, from, to]. Transitions that are not listed have probability 0."""
        rows, states = self.matrices or [], len(self.bands_mm or [])
        stack = np.zeros((1 + max(row.age_steps for row in rows), states, states))
        for row in rows:
            stack[row.age_steps, row.from_state - 1, row.to_state - 1] = row.probability
        return stack

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [key for key in ("polynomial", "table", "matrices") if getattr(self, key)]
        if len(given) != 1:
            raise Invalid(
                reason=f"give one of polynomial, table and matrices, not {given or 'none'}"
            )
        if self.table:
            require_distinct((row.age_months for row in self.table), "table")
            if min(row.age_months for row in self.table) > 0:
                raise Invalid(
                    "table", reason="has no row for age 0; add the value just after tamping"
                )
        if self.matrices:
            self._check_chain()
        for key in ("bands_mm", "step_months", "initial", "reliability", "quantile"):
            if not self.matrices and getattr(self, key) not in (None, "band"):
                raise Invalid(
                    key, reason=f"goes with matrices, and would not change a {given[0]}; remove it"
                )
        return self

    def _check_chain(self) -> None:
        for key in ("bands_mm", "step_months", "reliability"):
            if getattr(self, key) is None:
                raise Invalid(key, reason="matrices need it; add it")
        bands, rows = self.bands_mm or [], self.matrices or []
        for index, (lower, upper) in enumerate(bands):
            if upper <= lower:
                raise Invalid("bands_mm", index, reason="a band must end above its start")
        for index, (before, after) in enumerate(pairwise(bands), start=1):
            if after[0] != before[1]:
                fault = "overlap" if after[0] < before[1] else "leave a gap"
                reason = f"the bands {before} and {after} {fault}; start each where the last ends"
                raise Invalid("bands_mm", index, reason=reason)
        if self.initial is not None:
            if len(self.initial) != len(bands):
                raise Invalid(
                    "initial", reason=f"needs one probability for each of {len(bands)} bands"
                )
            require_unit_sum(self.initial, "initial")
        first_row: dict[tuple[int, int], int] = {}
        for index, row in enumerate(rows):
            if max(row.from_state, row.to_state) > len(bands):
                raise Invalid("matrices", index, reason=f"there are only {len(bands)} states")
            first_row.setdefault((row.age_steps, row.from_state), index)
        require_distinct(
            ((row.age_steps, row.from_state, row.to_state) for row in rows), "matrices"
        )
        for age, matrix in enumerate(self.matrix_stack()):
            for state, probabilities in enumerate(matrix, start=1):
                at = [first_row[age, state]] if (age, state) in first_row else []
                what = f"the probabilities from state {state} at age {age}"
                require_unit_sum(probabilities, "matrices", *at, what=what)


class Limits(Section):
    alert_mm: Millimetres
    max_mm: Millimetres
    before_tamping: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.alert_mm > self.max_mm:
            raise Invalid("alert_mm", reason=f"must not be above max_mm, {self.max_mm:g}")
        return self


class Costs(Section):
    inspection: NonNegative
    tamping: NonNegative


class TampingCase(Case):
    years: Positive
    cycle_months: StepMonths
    discount_rate: Annotated[float, Field(ge=0, le=1)]
    budget: NonNegative | None = None
    degradation: Degradation
    limits: Limits
    costs: Costs

    @property
    def cycles(self) -> int:
        return round(12 * self.years / self.cycle_months)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_whole_cycles(self.years, self.cycle_months, MAX_CYCLES)
        oldest_months = 12 * self.years + self.degradation.start_age_months
        if oldest_months / (self.degradation.step_months or oldest_months) > MAX_STEPS:
            reason = f"the horizon and start_age_months are more than {MAX_STEPS:,} steps of it"
            raise Invalid("degradation", "step_months", reason=reason)
        return self
