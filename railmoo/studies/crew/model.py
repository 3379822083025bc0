"""A line of sections that deteriorate as Markov chains, and the policies that send crews to them.

In each period the crews go out, every section makes a transition, and the risk cost is counted.
A section's speed is drawn anew in each period and is never seen, so its transition is one draw
from the matrices mixed by the true speeds. Here states count from 0.

The runs of a plan advance side by side, in arrays by [section, run]. The innermost loops then have
no branches, and no step waits for the one before.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railmoo.core.arrays import Floats, Ints
from railmoo.core.compiled import fill_rows, helper, kernel, map_blocks

FIXED, ROUND_ROBIN, WORST_FIRST, OPEN_LOOP, CLOSED_LOOP = range(5)
LEFT, MAINTAINED = 0, 1
_BLOCK_DRAWS, _GUIDE_CELLS = 2_000_000, 4096

Indices = NDArray[np.uint32]
"""Unsigned, so that a kernel need not ask whether one counts from the end."""


class Line(NamedTuple):
    matrices: Floats  # [action, from, to, speed]
    edges: Floats  # they part the draws from 0 to 1 into bins that all lead to the same states
    following: Indices  # [bin, action, from]: the next state, under the true speeds
    cost: Floats  # [section, state]: the risk cost, times the section's share of the line
    saving: Floats  # [section, state, speed]: how much a visit lowers the next period's cost
    belief: Floats  # [speed], at the start
    start: Ints  # [section]


class Runs(NamedTuple):
    per_run: Floats  # [plan, replication, (mean, maximum, standard deviation, visits a period)]
    per_period: Floats  # [plan, period, (risk cost, then the belief in each speed)], as means


def line(matrices: Floats, speeds: Floats, belief: Floats, cost: Floats, start: Ints) -> Line:
    cumulative = (matrices @ speeds).cumsum(axis=2)
    cumulative = (cumulative / cumulative[:, :, -1:])[:, :, :-1]
    edges = np.unique(cumulative)
    saving = np.einsum("fts,kt->kfs", matrices[LEFT] - matrices[MAINTAINED], cost)
    return Line(
        matrices,
        np.append(edges, np.inf),
        np.array([(low >= cumulative).sum(axis=2) for low in (-np.inf, *edges)], np.uint32),
        cost,
        np.ascontiguousarray(saving),
        belief,
        start,
    )


def risk_transitions(matrix: Floats, level_of_state: Ints) -> tuple[Ints, Floats]:
    """Eqs. 4 and 5: the risk levels in use, and the matrix between them. The states of a level
    count equally. `matrix` is between states, already mixed over the speeds."""
    levels = np.unique(level_of_state)
    member = (level_of_state == levels[:, None]).astype(float)
    return levels, member / member.sum(axis=1, keepdims=True) @ matrix @ member.T


def simulate(plans: Floats, track: Line, periods: int, replications: int, seed: int) -> Runs:
    """Run each (policy, crews, threshold) on the same random numbers, drawn a block at a time."""
    rng, sections = np.random.default_rng(seed), len(track.start)
    block = max(1, _BLOCK_DRAWS // (periods * sections))
    per_run, per_period = [], np.zeros((len(plans), periods, 1 + len(track.belief)))
    guide = track.edges.searchsorted(np.arange(_GUIDE_CELLS) / _GUIDE_CELLS, side="right")
    for done in range(0, replications, block):
        draws = rng.random((min(block, replications - done), periods, sections))
        split, bins = 4 * len(draws), _binned(draws, track.edges, guide)
        run = partial(_fill_runs, track=track, bins=bins, width=split + per_period[0].size)
        out = map_blocks(run, plans, block_rows=1)
        per_run.append(out[:, :split].reshape(len(plans), len(draws), 4))
        per_period += out[:, split:].reshape(per_period.shape)
    return Runs(np.concatenate(per_run, axis=1), per_period / replications)


def _fill_runs(plans: Floats, track: Line, bins: Indices, width: int) -> Floats:
    return fill_rows(_simulate, plans, track, bins, width=width)


@kernel
def _binned(draws: Floats, edges: Floats, guide: Ints) -> Indices:
    """From draws by [run, period, section] to their bins by [period, section, run]."""
    runs, periods, sections = draws.shape
    bins = np.empty((periods, sections, runs), np.uint32)
    for period in range(periods):
        for run in range(runs):
            for section in range(sections):
                draw = draws[run, period, section]
                found = guide[int(draw * len(guide))]
                while draw >= edges[found]:
                    found += 1
                bins[period, section, run] = found
    return bins


@kernel
def update_belief(
    matrices: Floats, belief: Floats, before: Indices, action: Indices, after: Indices
) -> None:
    """Bayes' rule for each section, averaged over the sections (Eqs. 8 and 9), in place.

    `belief` is by [speed, run]. A transition that it rules out teaches nothing.
    """
    (speeds, runs), sections = belief.shape, len(before)
    joint, total, evidence = np.empty((speeds, runs)), np.zeros((speeds, runs)), np.empty(runs)
    cell, chances, states = np.empty(runs, np.uint32), matrices.ravel(), matrices.shape[1]
    for section in range(sections):
        for run in range(runs):
            move = (action[section, run] * states + before[section, run]) * states
            cell[run], evidence[run] = (move + after[section, run]) * speeds, 0.0
        for speed in range(speeds):
            of_speed = chances[speed:]
            for run in range(runs):
                joint[speed, run] = belief[speed, run] * of_speed[cell[run]]
                evidence[run] += joint[speed, run]
        for speed in range(speeds):
            for run in range(runs):
                prior, posterior = belief[speed, run], joint[speed, run] / evidence[run]
                total[speed, run] += posterior if evidence[run] > 0 else prior
    for speed in range(speeds):
        for run in range(runs):
            belief[speed, run] = total[speed, run] / sections


@helper
def _fill_savings(track: Line, states: Indices, belief: Floats, learns: bool, out: Floats) -> None:
    """What a visit is expected to save. Unless the belief `learns`, it is that of the start."""
    speeds, runs = belief.shape
    by_state = np.empty(track.saving.shape[1])
    for section in range(len(states)):
        for speed in range(speeds):
            for state in range(len(by_state)):
                so_far = by_state[state] if speed and not learns else 0.0
                weight = 1.0 if learns else track.belief[speed]
                by_state[state] = so_far + weight * track.saving[section, state, speed]
            for run in range(runs if learns else 0):
                so_far = out[section, run] if speed else 0.0
                out[section, run] = so_far + belief[speed, run] * by_state[states[section, run]]
        for run in range(0 if learns else runs):
            out[section, run] = by_state[states[section, run]]


@helper
def _take_best(merit: Floats, chosen: Ints, best: Floats) -> None:
    """For each run, the section of most merit, which then has none. Ties go to the first."""
    for run in range(len(chosen)):
        chosen[run], best[run] = 0, -np.inf
    for section in range(len(merit)):
        for run in range(len(chosen)):
            score, leader, lead = merit[section, run], chosen[run], best[run]
            chosen[run] = leader + (score > lead) * (section - leader)
            best[run] = max(lead, score)
    for run in range(len(chosen)):
        merit[chosen[run], run] = -np.inf


@kernel
def _simulate(plans: Floats, track: Line, bins: Indices, out: Floats) -> None:
    (periods, sections, runs), speeds = bins.shape, len(track.belief)
    states, after = np.empty((sections, runs), np.uint32), np.empty((sections, runs), np.uint32)
    action, chosen = np.empty((sections, runs), np.uint32), np.empty(runs, np.int64)
    merit, belief = np.empty((sections, runs)), np.empty((speeds, runs))
    cost, best, figures = np.empty(runs), np.empty(runs), np.empty((4, runs))
    mean, highest, squares, visits = figures[0], figures[1], figures[2], figures[3]
    for row in range(len(plans)):
        policy, crews, threshold = int(plans[row, 0]), int(plans[row, 1]), plans[row, 2]
        for run in range(runs):
            mean[run] = highest[run] = squares[run] = visits[run] = 0.0
            for speed in range(speeds):
                belief[speed, run] = track.belief[speed]
            for section in range(sections):
                states[section, run], action[section, run] = track.start[section], LEFT
        for period in range(periods):
            if policy >= OPEN_LOOP:
                _fill_savings(track, states, belief, policy == CLOSED_LOOP, merit)
            for section in range(sections if policy == WORST_FIRST else 0):
                for run in range(runs):
                    merit[section, run] = states[section, run]
            for crew in range(crews):
                if policy >= WORST_FIRST:
                    _take_best(merit, chosen, best)
                in_turn = (crew + (period * crews if policy == ROUND_ROBIN else 0)) % sections
                for run in range(runs):
                    target = chosen[run] if policy >= WORST_FIRST else in_turn
                    saving = best[run] if policy >= OPEN_LOOP else 0.0
                    for speed in range(speeds if policy < OPEN_LOOP else 0):
                        saving += (
                            belief[speed, run] * track.saving[target, states[target, run], speed]
                        )
                    goes = (threshold == 0) | (saving >= threshold)
                    action[target, run], visits[run] = goes, visits[run] + goes
            _step(track, bins[period], states, action, after, cost)
            if policy == CLOSED_LOOP:
                update_belief(track.matrices, belief, states, action, after)
            for section in range(sections):
                for run in range(runs):
                    action[section, run] = LEFT
            states, after = after, states
            for run in range(runs):
                step = cost[run] - mean[run]  # Welford's running variance
                mean[run] += step / (period + 1)
                squares[run] += step * (cost[run] - mean[run])
                highest[run] = max(highest[run], cost[run])
            at = 4 * runs + period * (1 + speeds)
            out[row, at] = _sum(cost)
            for speed in range(speeds):
                is_learnt = policy == CLOSED_LOOP
                out[row, at + 1 + speed] = (
                    _sum(belief[speed]) if is_learnt else runs * belief[speed, 0]
                )
        for run in range(runs):
            out[row, 4 * run], out[row, 4 * run + 1] = mean[run], highest[run]
            out[row, 4 * run + 2] = np.sqrt(squares[run] / max(1, periods - 1))
            out[row, 4 * run + 3] = visits[run] / periods


@helper
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


@helper
def _step(
    track: Line, bins: Indices, states: Indices, action: Indices, after: Indices, cost: Floats
) -> None:
    """Every section makes its transition, and the period's cost is counted."""
    for run in range(len(cost)):
        cost[run] = 0.0
    for section in range(len(states)):
        cost_of = track.cost[section]
        for run in range(len(cost)):
            state = track.following[bins[section, run], action[section, run], states[section, run]]
            after[section, run] = state
            cost[run] += cost_of[state]
