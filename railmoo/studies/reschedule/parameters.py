"""The values of a rescheduling case."""

import datetime
from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from railmoo.core.parameters import (
    Case,
    Date,
    Invalid,
    Name,
    NonNegative,
    Positive,
    Probability,
    Row,
    Section,
    Whole,
    require_distinct,
)
from railmoo.errors import suggest

MAX_TABLE_CELLS = 30_000_000  # levels of traffic x defect types x days
MAX_DISRUPTIONS = 1000

Days = Annotated[Whole, Field(ge=1, le=100_000)]
Arcs = Annotated[list[Name], Field(min_length=1)]
Coefficient = Annotated[float, Field(ge=-1e6, le=1e6)]


class Arc(Row):
    name: Name
    length_miles: Positive
    mgt_per_year: Annotated[float, Field(ge=0, le=10_000)]
    trains_per_day: Annotated[float, Field(ge=0, le=2000)]
    max_gap_days: Days | None = None


class Trip(Row):
    name: Name
    date: Date
    arcs: Arcs


class Disruption(Row):
    trip: Name
    arcs: Arcs


class Period(Section):
    start: Date
    end: Date

    def day(self, date: datetime.date) -> int:
        return (date - self.start).days

    def date(self, day: int) -> datetime.date:
        return self.start + datetime.timedelta(int(day))

    @property
    def days(self) -> int:
        return self.day(self.end)


class Detection(Section):
    """Eq. 9: a1 exp(b1 t) + a2 exp(b2 t) at t MGT, kept within 0 and 1."""

    a1: Coefficient
    b1: Coefficient
    a2: Coefficient
    b2: Coefficient


class Defect(Section):
    shape: Annotated[float, Field(ge=0.05, le=20)]
    scale_mgt: Annotated[float, Field(ge=1e-3)]
    mean_delay_mgt: Annotated[float, Field(ge=1e-3)]
    severity: Probability
    detection: Detection | None = None


class Repair(Section):
    cost: NonNegative
    delay_hours: NonNegative
    delay_growth: Annotated[float, Field(ge=0, le=0.2)]


class Penalties(Section):
    adjust: Coefficient
    cancel: Coefficient
    addnew: Coefficient


class Costs(Section):
    admin_share: NonNegative
    speed_mph: Annotated[float, Field(ge=1e-3)]
    vehicle_per_hour: NonNegative
    delay_per_hour: NonNegative
    penalties: Penalties
    defect_repair: Repair
    break_repair: Repair


class Search(Section):
    actions: list[Literal["wait", "join", "shift", "add"]] = Field(
        default=["wait", "join", "shift", "add"], min_length=1
    )
    within_days: Days | None = None
    shift_any_trip: bool = True


class RescheduleCase(Case):
    risk_weight: Annotated[float, Field(gt=0, le=1)]
    max_gap_days: Days | None = None
    arcs: Annotated[list[Arc], Field(min_length=1)]
    trips: Annotated[list[Trip], Field(min_length=1)]
    disruptions: Annotated[list[Disruption], Field(min_length=1, max_length=MAX_DISRUPTIONS)]
    period: Period
    detection: Detection
    defects: Annotated[dict[str, Defect], Field(min_length=1)]
    costs: Costs
    search: Search = Field(default=Search())

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.period.days < 1:
            raise Invalid("period", "end", reason="must be after period.start")
        cells = len({arc.mgt_per_year for arc in self.arcs}) * len(self.defects) * self.period.days
        if cells > MAX_TABLE_CELLS:
            reason = (
                f"its days, the defect types and the different values of mgt_per_year multiply to "
                f"{cells:,}, past the limit of {MAX_TABLE_CELLS:,}; shorten it or round the traffic"
            )
            raise Invalid("period", reason=reason)
        require_distinct((arc.name for arc in self.arcs), "arcs")
        names = {arc.name: None for arc in self.arcs}
        check_trips(self.trips, names, self.period)
        covered = {trip.name: set(trip.arcs) for trip in self.trips}
        lost: set[tuple[str, str]] = set()
        for row, disruption in enumerate(self.disruptions):
            trip = disruption.trip
            if trip not in covered:
                reason = f"unknown trip {trip!r}; {suggest(trip, covered)}"
                raise Invalid("disruptions", row, "trip", reason=reason)
            _check_arcs(disruption.arcs, names, "disruptions", row)
            for arc in disruption.arcs:
                if arc not in covered[trip]:
                    reason = f"trip {trip} does not cover the arc {arc!r}, so cannot lose it"
                    raise Invalid("disruptions", row, "arcs", reason=reason)
                if (trip, arc) in lost:
                    reason = f"trip {trip} has lost {arc!r} already; list it once"
                    raise Invalid("disruptions", row, "arcs", reason=reason)
                lost.add((trip, arc))
        return self


def check_trips(trips: Sequence[Trip], arcs: Collection[str], period: Period) -> None:
    require_distinct((trip.name for trip in trips), "trips")
    for row, trip in enumerate(trips):
        if not period.start <= trip.date <= period.end:
            reason = (
                f"{trip.date} is outside the period, {period.start} to {period.end}; correct "
                "one of them"
            )
            raise Invalid("trips", row, "date", reason=reason)
        _check_arcs(trip.arcs, arcs, "trips", row)


def _check_arcs(listed: list[str], known: Collection[str], table: str, row: int) -> None:
    for arc in listed:
        if arc not in known:
            raise Invalid(table, row, "arcs", reason=f"unknown arc {arc!r}; {suggest(arc, known)}")
    if len(set(listed)) < len(listed):
        raise Invalid(table, row, "arcs", reason="an arc is listed twice; list it once")


class OtherSchedule(Section):
    """A schedule to compare with the case's."""

    arcs: list[str]
    period: Period
    trips: list[Trip]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_trips(self.trips, dict.fromkeys(self.arcs), self.period)
        return self
