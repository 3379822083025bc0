"""The evaluators and the exact tamping front against their plain twins."""

import time

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import railmoo
from benchmarks.timing import faster, side_by_side
from railmoo.core.compiled import threads
from tests.twins import tamping, ultrasonic


def measure():
    for case in ("ultrasonic", "ultrasonic-published"):
        yield crack_model(railmoo.load(case))
    yield from exact_tamping(railmoo.load("tamping-75"))
    for case, plans in (
        ("ultrasonic", 2_000_000),
        ("ultrasonic-published", 500_000),
        ("tamping-75", 200_000),
    ):
        yield two_threads(railmoo.load(case), plans)


def crack_model(problem):
    genes = problem.encoding.sample(32_768, np.random.default_rng(1))
    few, twin = problem.tabulate(genes[:60]), getattr(ultrasonic, problem.case.model)
    chain, plans = ultrasonic.matrices(problem.case), few[problem.plan_columns].to_numpy()

    def plain():
        return [twin(problem.case, plan, chain)[2] for plan in plans]

    assert_allclose(plain(), few.miss_probability, rtol=1e-6)
    with threads(1):
        ours, theirs = side_by_side(lambda: problem.evaluate(genes), plain)
    work = f"{problem.case.model} model, per plan, one thread"
    return faster(
        work, "SciPy, `expm` from event to event", ours / len(genes), theirs / len(plans), 3000
    )


def exact_tamping(problem):
    case, front = problem.case, railmoo.solve(problem).front
    twins = (tamping.labels_by_leg, tamping.labels_by_cycle)
    for twin in twins:
        assert_allclose([label[:2] for label in twin(case)], front[problem.objectives])
    works = (
        lambda: railmoo.solve(problem),
        problem.exact_genes,
        *(lambda twin=twin: twin(case) for twin in twins),
    )
    whole, kernel, by_leg, by_cycle = side_by_side(*works, rounds=15)
    yield faster(
        "exact tamping front, the method alone", "the same in plain Python", kernel, by_leg, 100
    )
    yield faster(
        "exact tamping front, all of `solve`", "the same in plain Python", whole, by_leg, 100
    )
    yield faster(
        "exact tamping front, all of `solve`",
        "plain Python, with labels at every cycle",
        whole,
        by_cycle,
        100,
    )

    sample, least_cost, started = front.iloc[75::150], tamping.milp(case), time.perf_counter()
    assert_allclose(
        [least_cost(mean_mm) for mean_mm in sample.mean_mm], sample.present_cost, rtol=1e-7
    )
    per_point = (time.perf_counter() - started) / len(sample)
    yield faster(
        "exact tamping front, per point",
        f"HiGHS, on {len(sample)} points, which agree",
        whole / len(front),
        per_point,
    )


def two_threads(problem, plans):
    genes = problem.encoding.sample(plans, np.random.default_rng(1))

    def on(count):
        with threads(count):
            return problem.evaluate(genes, return_values_of=["F"])

    assert_array_equal(on(2), on(1))
    work = f"{plans:,} plans of `{problem.case_name}` on two threads"
    return faster(
        work,
        "one thread, the same bits",
        *side_by_side(lambda: on(2), lambda: on(1), rounds=9),
        1.7,
    )
