"""The wear and the costs of a line under a plan: one flag for each cycle and section.

Tamping happens at the start of a cycle, and the value at its end counts:

    y[t] = (fresh + carry_over (y[t-1] - fresh) if tamped in t, else y[t-1]) + wear

A stretch is a longest run of sections that touch and are tamped in one cycle. A cycle's hours and
works cost are linear in its km and stretches, and the cost has a visit on top if there is any work.
Each cycle that a section ends above its limit costs a restriction, and at the horizon it pays for
the share of its life that is used up.
"""

from typing import NamedTuple

import numpy as np

from railmoo.core.arrays import Flags, Floats, Ints
from railmoo.core.compiled import fill_rows, helper, kernel

TOLERANCE = 1e-9
"""So that 0.8 + 4 x 0.25 is not above 1.8, and hours that add up to the limit fit."""
UNITS_PER_KM = 1e12
"""Lengths are summed as whole numbers, which gives the same bits in any order."""

FIGURES = (
    "present_cost",
    "mean_mm",
    "works_cost",
    "restriction_cost",
    "leftover_cost",
    "km_above_limit",
    "km_tamped",
    "stretches",
    "hours",
    "hours_over",
    "budget_over",
    "groups_split",
    "fixed_broken",
)


class Sections(NamedTuple):
    """In order of track and position."""

    km: Floats
    length: Ints
    """In UNITS_PER_KM."""
    value_mm: Floats
    wear_mm: Floats
    """In a cycle."""
    fresh_mm: Floats
    limit_mm: Floats
    share: Floats
    """Of the mean: km x weight, summing to 1."""
    joined: Flags
    """Whether it touches the section before it."""
    grouped: Flags
    """Whether it is in one group with the section before it."""


class Cycles(NamedTuple):
    hours: Floats
    year: Ints
    discount: Floats
    """Of each cycle, and lastly of the horizon."""
    budget: Floats
    """Of each year. Infinite where there is none."""


class Rates(NamedTuple):
    hours_per_km: float
    setup_hours: float
    carry_over: float
    tamping_per_km: float
    setup: float
    visit: float
    restriction_per_km: float
    leftover_per_km: float


class Line(NamedTuple):
    sections: Sections
    cycles: Cycles
    rates: Rates
    booked: Flags
    forbidden: Flags
    """Both by [cycle, section]."""


def evaluate(plans: Flags, line: Line) -> Floats:
    """From [plan, cycle, section] to [plan, FIGURES]."""
    has_rules = bool(line.sections.grouped.any() or line.booked.any() or line.forbidden.any())
    return fill_rows(_evaluate, plans, line, has_rules, width=len(FIGURES))


def values_mm(plan: Flags, line: Line) -> Floats:
    """[cycle, section]: the value at the start, and then at the end of each cycle."""
    sections, values = line.sections, [line.sections.value_mm]
    for tamped in plan:
        restored = sections.fresh_mm + line.rates.carry_over * (values[-1] - sections.fresh_mm)
        values.append(np.where(tamped, restored, values[-1]) + sections.wear_mm)
    return np.array(values)


def life_used(values_mm: Floats, sections: Sections) -> Floats:
    """The share of the way from each section's fresh value to its limit."""
    return (values_mm - sections.fresh_mm) / (sections.limit_mm - sections.fresh_mm)


def starts(plan: Flags, line: Line) -> Flags:
    """Where a stretch begins."""
    return np.asarray(plan & ~(np.roll(plan, 1, axis=-1) & line.sections.joined))


def hours_and_costs(plan: Flags, line: Line) -> tuple[Floats, Floats]:
    """Of the works of each cycle, undiscounted."""
    rates, km, stretches = line.rates, plan @ line.sections.km, starts(plan, line).sum(axis=-1)
    return (
        km * rates.hours_per_km + stretches * rates.setup_hours,
        km * rates.tamping_per_km + stretches * rates.setup + (stretches > 0) * rates.visit,
    )


@helper
def _work(tamped: Flags, length: Ints, joined: Flags) -> tuple[float, int]:
    """The km and the stretches of one cycle."""
    units, stretches = length[0] * tamped[0], np.int64(tamped[0])
    before, after, touching, lengths = tamped[:-1], tamped[1:], joined[1:], length[1:]
    for at in range(len(after)):
        units += lengths[at] * after[at]
        stretches += after[at] > (before[at] & touching[at])
    return units / UNITS_PER_KM, int(stretches)


@helper
def _breaches(tamped: Flags, grouped: Flags, booked: Flags, forbidden: Flags) -> tuple[int, int]:
    splits = broken = 0
    before, after, tied = tamped[:-1], tamped[1:], grouped[1:]
    for at in range(len(after)):
        splits += tied[at] & (after[at] != before[at])
    for at in range(len(tamped)):
        broken += (booked[at] > tamped[at]) | (forbidden[at] & tamped[at])
    return splits, broken


@kernel
def _evaluate(plans: Flags, line: Line, has_rules: bool, out: Floats) -> None:
    km, length, value_mm, wear_mm, fresh_mm, limit_mm, share, joined, grouped = line.sections
    cycles, rates, size = line.cycles, line.rates, len(km)
    excess, summed = np.empty(size), np.empty(size)  # over the fresh value
    room, spent = np.empty(size), np.empty(len(cycles.budget))
    for at in range(size):
        room[at] = limit_mm[at] - fresh_mm[at] + TOLERANCE
    for row in range(len(plans)):
        for at in range(size):
            excess[at], summed[at] = value_mm[at] - fresh_mm[at], 0.0
        spent[:] = 0.0
        works = restrictions = km_above = km_tamped = hours = hours_over = 0.0
        stretches = splits = broken = 0
        for cycle in range(plans.shape[1]):
            tamped, above = plans[row, cycle], 0
            for at in range(size):
                now = excess[at] * (rates.carry_over if tamped[at] else 1.0) + wear_mm[at]
                excess[at] = now
                summed[at] += now
                above += length[at] * (now > room[at])
            km_above += above / UNITS_PER_KM
            restrictions += above / UNITS_PER_KM * rates.restriction_per_km * cycles.discount[cycle]
            km_now, stretches_now = _work(tamped, length, joined)
            if stretches_now:
                cost = km_now * rates.tamping_per_km + stretches_now * rates.setup + rates.visit
                used = km_now * rates.hours_per_km + stretches_now * rates.setup_hours
                works += cost * cycles.discount[cycle]
                spent[cycles.year[cycle]] += cost
                km_tamped += km_now
                stretches += stretches_now
                hours += used
                if used > cycles.hours[cycle] + TOLERANCE:
                    hours_over += used - cycles.hours[cycle]
            if has_rules:
                found = _breaches(tamped, grouped, line.booked[cycle], line.forbidden[cycle])
                splits, broken = splits + found[0], broken + found[1]
        mean_mm = used_up_km = budget_over = 0.0
        for at in range(size):
            mean_mm += share[at] * (fresh_mm[at] + summed[at] / plans.shape[1])
            used_up_km += km[at] * max(excess[at], 0.0) / (limit_mm[at] - fresh_mm[at])
        for year, budget in enumerate(cycles.budget):
            budget_over += spent[year] - budget if spent[year] > budget * (1 + 1e-12) else 0
        leftover = used_up_km * rates.leftover_per_km * cycles.discount[-1]
        figures = (
            works + restrictions + leftover,
            mean_mm,
            works,
            restrictions,
            leftover,
            km_above / plans.shape[1],
            km_tamped,
            float(stretches),
            hours,
            hours_over,
            budget_over,
            float(splits),
            float(broken),
        )
        for column, figure in enumerate(figures):
            out[row, column] = figure
