"""Our searches against pygmo's and pymoo's NSGA-II, and against their evaluator alone."""

import time

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import railmoo
from benchmarks.timing import faster, share, side_by_side
from railmoo.core.compiled import threads
from tests.measures import hypervolume_ratio

SIZES = ((100, 15_000, 11, 2), (1000, 200_000, 3, 5))  # population, evaluations, seeds and target


def problems(evaluations):
    """A long search would exhaust the 32,768 plans of `ultrasonic`, so it gets a finer grid."""
    steps = {f"search.{name}_months.step": 0.1 for name in ("car", "trolley", "wait")}
    return {
        "`ultrasonic`": railmoo.load("ultrasonic", steps if evaluations > 30_000 else {}),
        "ZDT1": get_problem("zdt1"),
        "DTLZ2": get_problem("dtlz2"),
    }


def against_pygmo():
    for pop_size, evaluations, seeds, target in SIZES:
        for label, problem in problems(evaluations).items():
            searches = {"nsga2": ours("nsga2", pop_size=pop_size), "pygmo": pygmo_nsga2(pop_size)}
            if pop_size == 100:
                searches |= {name: ours(name) for name in ("archive-ga", "weighted-ga")}
            seconds, volume = race(problem, searches, evaluations, seeds)
            for name in [name for name in searches if name != "pygmo"]:
                is_nsga2 = name == "nsga2"
                yield faster(
                    f"`{name}`{f', population {pop_size:,},' * is_nsga2} on {label}: "
                    f"{volume[name]:.4f}",
                    f"pygmo: {volume['pygmo']:.4f}",
                    seconds[name],
                    seconds["pygmo"],
                    target if is_nsga2 else 1,
                    holds=not is_nsga2 or volume[name] >= volume["pygmo"],
                )


def against_pymoo():
    def stock(problem, evaluations, seed):
        return minimize(problem, NSGA2(pop_size=100), ("n_eval", evaluations), seed=seed).F

    seconds, volume = race(
        railmoo.load("ultrasonic"), {"ours": ours("nsga2"), "stock": stock}, 15_000, 5
    )
    work = f"`nsga2` on `ultrasonic`: {volume['ours']:.4f}"
    yield faster(work, f"pymoo's NSGA-II: {volume['stock']:.4f}", seconds["ours"], seconds["stock"])


def against_the_evaluator():
    problem, evaluations = railmoo.load("line-1000"), 15_000
    plans = problem.encoding.sample(100, np.random.default_rng(1))
    for count in (1, 2):
        with threads(count):
            search, alone = side_by_side(
                lambda: railmoo.solve(problem, "nsga2", seed=1, evaluations=evaluations),
                lambda: [problem.evaluate(plans) is None for _ in range(evaluations // len(plans))],
                rounds=5,
            )
        work = f"`nsga2` on `line-1000`, {('one thread', 'two threads')[count - 1]}"
        yield share(work, "its evaluator alone", search, alone, 3)


def race(problem, searches, evaluations, seeds):
    """The median seconds and hypervolume ratio of each search. They take turns."""
    true, results = problem.pareto_front(), {name: [] for name in searches}
    for seed in range(seeds + 1):  # the first warms up
        for name, search in searches.items():
            started = time.perf_counter()
            front = search(problem, evaluations if seed else 3000, seed)
            results[name].append((time.perf_counter() - started, hypervolume_ratio(front, true)))
    medians = {name: np.median(runs[1:], axis=0) for name, runs in results.items()}
    return tuple({name: pair[k] for name, pair in medians.items()} for k in (0, 1))


def ours(algorithm, **settings):
    def search(problem, evaluations, seed):
        result = railmoo.solve(
            problem, algorithm, seed=seed, evaluations=evaluations, settings=settings
        )
        return result.front[result.objectives]

    return search


def pygmo_nsga2(pop_size):
    """With a batch evaluator, so that it too calls the problem once a generation."""
    from examples.with_pygmo import ForPygmo, nsga2

    class Uncopied(ForPygmo):
        def __deepcopy__(self, memo):
            return self

        def get_nix(self):
            return self.problem.n_var if isinstance(self.problem, railmoo.Study) else 0

    return lambda problem, evaluations, seed: nsga2(
        Uncopied(problem), evaluations, pop_size, seed
    ).get_f()
