"""Plans as genes: a bit for each cycle and section, varied by moving whole stretches."""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from railmoo.core.arrays import Flags, Floats, Genes, Ints
from railmoo.core.compiled import helper, kernel
from railmoo.core.encoding import Bits
from railmoo.studies.line import rules
from railmoo.studies.line.layout import Layout
from railmoo.studies.line.model import TOLERANCE, UNITS_PER_KM, Line

_MOST_MOVES = 4
_REACH = 6  # the sections that a move adds or takes away at most


class StretchEncoding(Bits):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.case.cycles, len(layout.rows))
        self._layout, self._line = layout, layout.line
        self._open = np.flatnonzero(layout.line.cycles.hours > 0)

    @cached_property
    def _least(self) -> Flags:
        return rules.least_work(self._layout)

    def _plans(self, genes: Genes) -> Flags:
        """A copy, by [plan, cycle, section]."""
        return np.array(self.snap(genes), order="C").reshape(len(genes), *self.shape)

    def repair(self, genes: Genes) -> Genes:
        """Keep to groups and fixed work, and drop the least needed work that does not fit."""
        plans, line = self._plans(genes), self._line
        if line.sections.grouped.any():
            _keep_groups(plans, np.flatnonzero(line.sections.grouped))
        if line.forbidden.any():
            plans &= ~line.forbidden
        if self._least.any():
            plans |= line.booked
        _trim(plans, line, self._least)
        return plans.reshape(genes.shape)

    def sample(self, size: int, rng: Generator) -> Genes:
        """Each plan tamps what has used up a share of its life. The share is the plan's own, and
        drifts along the line and from cycle to cycle."""
        sections, (cycles, width) = self._line.sections, self.shape
        room = sections.limit_mm - sections.fresh_mm
        used = np.tile((sections.value_mm - sections.fresh_mm) / room, (size, 1))
        level, plans = rng.uniform(0.2, 1.1, (size, 1)), np.zeros((size, cycles, width), bool)
        for cycle in range(cycles):
            if cycle in self._open:
                drift = rng.normal(0, 0.15, (size, width // _REACH + 1)).repeat(_REACH, axis=1)
                plans[:, cycle] = used > level + drift[:, :width]
                used[plans[:, cycle]] *= self._line.rates.carry_over
            used += sections.wear_mm / room
        return self.repair(plans.reshape(size, cycles * width))

    def cross(self, mothers: Genes, fathers: Genes, rng: Generator) -> tuple[Genes, Genes]:
        """Swap all the years of one part of the line, as sections wear each for itself."""
        daughters, sons = self._plans(mothers), self._plans(fathers)
        cuts = np.sort(rng.integers(0, self.shape[1] + 1, (len(mothers), 2)), axis=1)
        _swap_parts(daughters, sons, cuts)
        return daughters.reshape(mothers.shape), sons.reshape(mothers.shape)

    def mutate(self, genes: Genes, rng: Generator) -> Genes:
        """A few moves, each of which shifts, drops, adds or lengthens a stretch."""
        plans = self._plans(genes)
        if len(self._open):
            draws = rng.random((len(genes), _MOST_MOVES, 5))
            _move(plans, self._open, self._line.sections.joined, draws)
        return plans.reshape(genes.shape)


@kernel
def _keep_groups(plans: Flags, followers: Ints) -> None:
    """A group does as its first section does."""
    for row in range(len(plans)):
        for cycle in range(plans.shape[1]):
            tamped = plans[row, cycle]
            for at in followers:
                tamped[at] = tamped[at - 1]


@kernel
def _swap_parts(daughters: Flags, sons: Flags, cuts: Ints) -> None:
    for row in range(len(cuts)):
        for cycle in range(daughters.shape[1]):
            hers = daughters[row, cycle, cuts[row, 0] : cuts[row, 1]]
            his = sons[row, cycle, cuts[row, 0] : cuts[row, 1]]
            for at in range(len(hers)):
                hers[at], his[at] = his[at], hers[at]


@helper
def _stretch_around(tamped: Flags, joined: Flags, at: int) -> tuple[int, int]:
    first, past = at, at + 1
    while joined[first] and tamped[first - 1]:
        first -= 1
    while past < len(tamped) and joined[past] and tamped[past]:
        past += 1
    return first, past


@kernel
def _move(plans: Flags, open_cycles: Ints, joined: Flags, draws: Floats) -> None:
    width = plans.shape[2]
    for row in range(len(plans)):
        for move in range(draws.shape[1]):
            kind, when, where, size, more = draws[row, move]
            slot, at = int(when * len(open_cycles)), int(where * width)
            tamped, reach = plans[row, open_cycles[slot]], 1 + int(size * size * _REACH)
            found = at
            while found < width and not tamped[found]:
                found += 1
            if kind < 0.2 or found == width:
                tamped[at : at + reach] = True
            else:
                first, past = _stretch_around(tamped, joined, found)
                if kind < 0.3:
                    tamped[max(first - reach, 0) : first] = True
                elif kind < 0.4:
                    tamped[past : past + reach] = True
                elif kind < 0.47:
                    tamped[first : min(first + reach, past)] = False
                elif kind < 0.54:
                    tamped[max(past - reach, first) : past] = False
                else:
                    tamped[first:past] = False
                    other = slot + (reach + 1) // 2 * (1 if kind < 0.81 else -1)
                    if kind > 0.62 and 0 <= other < len(open_cycles):
                        plans[row, open_cycles[other], first:past] = True
            if more < 0.5:
                break


@helper
def _usage(tamped: Flags, line: Line) -> tuple[float, float]:
    """The hours and the cost of one cycle."""
    length, joined, rates = line.sections.length, line.sections.joined, line.rates
    units, stretches = length[0] * tamped[0], np.int64(tamped[0])
    before, after, touching, lengths = tamped[:-1], tamped[1:], joined[1:], length[1:]
    for at in range(len(after)):
        units += lengths[at] * after[at]
        stretches += after[at] > (before[at] & touching[at])
    km = units / UNITS_PER_KM
    cost = km * rates.tamping_per_km + stretches * rates.setup + (stretches > 0) * rates.visit
    return km * rates.hours_per_km + stretches * rates.setup_hours, cost


@helper
def _need(plan: Flags, line: Line, cycle: int, at: int) -> float:
    """Roughly, the share of its life that a section has used up."""
    sections, last = line.sections, cycle - 1
    while last >= 0 and not plan[last, at]:
        last -= 1
    worn = (cycle - max(last, 0)) * sections.wear_mm[at]
    worn += sections.value_mm[at] - sections.fresh_mm[at] if last < 0 else 0.0
    return float(worn / (sections.limit_mm[at] - sections.fresh_mm[at]))


@kernel
def _shed(
    plan: Flags, line: Line, least: Flags, start: int, end: int, hours: float, cost: float
) -> None:
    """Drop about so many hours and so much cost from some cycles, least needed stretch first."""
    sections, rates, width = line.sections, line.rates, plan.shape[1]
    found, needs, size = (
        np.empty(((end - start) * width, 3), np.int64),
        np.empty((end - start) * width),
        0,
    )
    for cycle in range(start, end):
        at = 0
        while at < width:
            if plan[cycle, at]:
                first, at = _stretch_around(plan[cycle], sections.joined, at)
                found[size, 0], found[size, 1], found[size, 2] = cycle, first, at
                needs[size] = _need(plan, line, cycle, (first + at) // 2)
                size += 1
            else:
                at += 1
    for index in np.argsort(needs[:size]):
        cycle, first, past = found[index]
        at = past
        while at > first and (hours > 0 or cost > 0 or (at < past and sections.grouped[at])):
            at -= 1
            plan[cycle, at] = least[cycle, at]
            if not least[cycle, at]:
                hours -= sections.km[at] * rates.hours_per_km + (at == first) * rates.setup_hours
                cost -= sections.km[at] * rates.tamping_per_km + (at == first) * rates.setup
        if hours <= 0 and cost <= 0:
            break


@kernel
def _trim(plans: Flags, line: Line, least: Flags) -> None:
    """Where shedding twice is not enough, as around booked work, only the least work is left."""
    cycles = line.cycles
    for plan in plans:
        start, spent = 0, 0.0
        for cycle in range(len(plan)):
            hours, cost = _usage(plan[cycle], line)
            for attempt in range(3):
                if hours > cycles.hours[cycle] + TOLERANCE:
                    _shed(
                        plan,
                        line,
                        least,
                        cycle,
                        cycle + 1,
                        hours - cycles.hours[cycle] - TOLERANCE,
                        0.0,
                    )
                    for at in range(plan.shape[1] if attempt == 2 else 0):
                        plan[cycle, at] = least[cycle, at]
                    hours, cost = _usage(plan[cycle], line)
            spent += cost
            if cycle + 1 == len(plan) or cycles.year[cycle + 1] != cycles.year[cycle]:
                _fit_year(plan, line, least, start, cycle + 1, spent)
                start, spent = cycle + 1, 0.0


@helper
def _fit_year(plan: Flags, line: Line, least: Flags, start: int, end: int, spent: float) -> None:
    budget = line.cycles.budget[line.cycles.year[start]]
    for attempt in range(3):
        if spent > budget * (1 + 1e-12):
            _shed(plan, line, least, start, end, 0.0, spent - budget)
            spent = 0.0
            for cycle in range(start, end):
                overruns = _usage(plan[cycle], line)[0] > line.cycles.hours[cycle] + TOLERANCE
                for at in range(plan.shape[1] if attempt == 2 or overruns else 0):
                    plan[cycle, at] = least[cycle, at]
                spent += _usage(plan[cycle], line)[1]
