"""The whole line: gaps, time and memory, and `decompose` against HiGHS and `nsga2`."""

import json
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import railmoo
from benchmarks.timing import python
from tests.lines import generated
from tests.measures import hypervolume_ratio
from tests.twins.line import by_highs

ROOT = Path(__file__).parent.parent
EVERY_OPTION = """generated(
    1000, 40, budget_per_year=450_000, **{"costs.visit": 3000, "tamper.carry_over": 0.3},
    sections=generate_line(1000).assign(group=generate_line(1000, curves=True).group),
)"""
CASES = {
    "`line`": "load('line')",
    "`line-1000`": "load('line-1000')",
    "the same with 200 hours a cycle": "generated(1000, 200)",
    "with 28 hours: a lasting backlog": "generated(1000, 28)",
    "with a budget, visits, groups and carry-over": EVERY_OPTION,
}
_SOLVE = """
import json, time
from railmoo import generate_line, load, solve
from tests.lines import generated
problem, started = {case}, time.perf_counter()
front = solve(problem, seed=1).front
seconds = time.perf_counter() - started
due = problem.assess(problem.baselines()["when due"]).present_cost[0]
saving = 1 - front.present_cost[0] / due
json.dump([seconds, len(front), front.gap.median(), front.gap.max(), saving], open({out!r}, "w"))
"""


def _row(name, case):
    with TemporaryDirectory() as folder:
        out = Path(folder, "out.json")
        _, megabytes = python("-c", _SOLVE.format(case=case, out=str(out)), folder=ROOT)
        seconds, plans, median, worst, saving = json.loads(out.read_text("utf-8"))
    shares = (f"{median:.2%}", f"{worst:.2%}", f"{saving:.0%}")
    return name, str(plans), *shares, f"{seconds:.0f}", f"{megabytes:,.0f}"


def gaps():
    railmoo.solve(generated(5, 2, **{"tamper.carry_over": 0.1}), settings={"plans": 1})  # compiles
    return (_row(*each) for each in CASES.items())


def starved():
    """The cheapest plan, where the budget is too small to keep the line within its limits."""
    for sections, hours, budget in ((500, 20, 100_000), (150, 8, 35_000), (40, 4, 9000)):
        changes = {"years": 5, "budget_per_year": budget, "costs.visit": 1000}
        problem = generated(sections, hours, **changes)
        plan = railmoo.solve(problem, seed=1, settings={"plans": 1}).choose()
        yield (
            f"{sections} sections, {budget:,} EUR a year",
            f"{plan.km_above_limit:.1f}",
            f"{1 - plan.least_cost / plan.present_cost:.1%}",
        )


def large():
    yield _row("`line-1000`", CASES["`line-1000`"])
    yield _row("10,000 sections, 400 hours a cycle", "generated(10_000, 400)")


def against_highs():
    """Three years, so that HiGHS can prove its optimum."""
    for sections, hours, changes in (
        (20, 2, {}),
        (25, 2.5, {"costs.visit": 500, "budget_per_year": 16_000}),
        (30, 2.5, {}),
        (20, 4, {"costs.visit": 1000, "budget_per_year": 6000}),
    ):
        problem = generated(sections, hours, years=3, **changes)
        result = railmoo.solve(problem, seed=1)
        excess, proved = [], 0
        for _, per_mm, _ in result.bounds[:5]:
            theirs = by_highs(problem.case, per_mm, seconds=20, gap=1e-4)
            ours = (result.front[result.objectives] @ [1, per_mm]).min()
            excess.append(ours / theirs.fun - 1)
            proved += theirs.status == 0
        budget = f", {changes['budget_per_year']:,} EUR a year and visits" if changes else ""
        yield (
            f"{sections} sections{budget}, five weights",
            f"HiGHS, which proved {proved} of them",
            f"from {min(excess):+.2%} to {max(excess):+.2%} of its cost",
        )


def against_others():
    problem = railmoo.load("line-1000")
    ours, seconds = _timed(lambda: railmoo.solve(problem, seed=1).front[problem.objectives])
    theirs, spent = _timed(lambda: by_highs(problem.case, 0, seconds))
    found = (
        "no plan"
        if theirs.fun is None
        else f"{theirs.fun / ours.present_cost[0]:.2f} times our cost"
    )
    yield f"`line-1000`, {seconds:.0f} s", f"HiGHS on the cheapest plan, {spent:.0f} s", found

    def stop_in_time(algorithm):
        if time.time() - algorithm.start_time > 10 * seconds:
            algorithm.termination.force_termination = True

    search = railmoo.solve(problem, "nsga2", seed=1, evaluations=20_000_000, callback=stop_in_time)
    front = search.front[problem.objectives]
    yield (
        f"`line-1000`, {seconds:.0f} s",
        f"`nsga2`, {10 * seconds:.0f} s and {search.evaluations:,} evaluations",
        f"its cheapest is {front.present_cost[0] / ours.present_cost[0] - 1:.1%} dearer, "
        f"and it has {hypervolume_ratio(front, np.array(ours)):.3f} of our hypervolume",
    )


def _timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started
