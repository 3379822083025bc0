"""From a problem and an algorithm to a Result."""

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pymoo.core.problem import Problem

from railmoo.algorithms import registry
from railmoo.algorithms.enumeration import Progress, enumerate_front, front_among
from railmoo.algorithms.search import Outcome, search
from railmoo.core.encoding import as_variables, encoding_of
from railmoo.core.parameters import whole_number
from railmoo.core.pareto import Front
from railmoo.core.study import MAX_ENUMERATED_PLANS, Study
from railmoo.errors import InputError, NoFeasiblePlanError, require_known
from railmoo.solving.result import Result

DEFAULT_EVALUATIONS = 15_000
MAX_EVALUATIONS = 20_000_000
MAX_SEED = 2**63 - 1


def solve(
    problem: Any,
    algorithm: Any = None,
    *,
    seed: int | None = None,
    evaluations: int | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find the front of a problem: its feasible, distinct, non-dominated plans.

    A search returns the front of every plan that it evaluated, not only of its last population.

    Parameters
    ----------
    problem : from `load`, or any pymoo Problem.
    algorithm : a name, or a pymoo Algorithm, which is copied. By default `exact` where the case
        allows it, and otherwise `nsga2`.
    seed : repeats a search exactly. Without one, one is drawn and recorded in the result.
    evaluations : a search's budget, 15,000 by default. It finishes the generation that reaches it.
    settings : of a named algorithm, such as `{"pop_size": 50}` or `{"preset": "paper"}`.
    progress : called with the work done and the work in all.

    Raises
    ------
    InputError : for a pairing that cannot work, before anything starts.
    NoFeasiblePlanError : naming the broken constraints and the nearest plan.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a problem, not {problem!r}; get one from railmoo.load")
    if seed is not None:
        seed = whole_number("seed", seed, 0, MAX_SEED)
    if evaluations is not None:
        evaluations = whole_number("evaluations", evaluations, 1, MAX_EVALUATIONS)
    if algorithm is None:
        algorithm = "nsga2" if exact_obstacle(problem) else "exact"
    runner, all_settings = prepare(problem, algorithm, settings or {})
    if runner is None:
        seed = None
    elif seed is None:
        seed = secrets.randbelow(2**31) if runner.seed is None else runner.seed
    if isinstance(problem, Study):
        problem.require_feasible()
    outcome = run(problem, algorithm, runner, seed, evaluations, progress)
    if not len(outcome.front.genes):
        raise _infeasible(problem, outcome)
    table, objectives = tabulate(problem, outcome.front)
    study = problem if isinstance(problem, Study) else None
    return Result(
        table,
        objectives,
        name=problem.case_name if study else problem.name(),
        case=study.case.model_dump(mode="json", exclude_none=True) if study else {},
        algorithm=algorithm if isinstance(algorithm, str) else type(algorithm).__name__,
        settings=all_settings,
        seed=seed,
        evaluations=outcome.evaluations,
        exact=outcome.exhausted,
        _problem=study,
    )


def prepare(
    problem: Any, algorithm: Any, settings: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """Refuse a pairing that cannot work. Returns the Algorithm, None if exact, and its settings."""
    encoding_of(problem)
    if not isinstance(algorithm, str) or algorithm not in registry.EXACT:
        return registry.build(algorithm, problem, settings)
    if settings:
        raise InputError(
            f"{algorithm} has no settings; choose an algorithm that has, such as nsga2"
        )
    if obstacle := exact_obstacle(problem, algorithm):
        other = "nsga2" if exact_obstacle(problem) else "exact"
        raise InputError(f"{algorithm} cannot solve this case: {obstacle}; use {other}")
    return None, {}


def exact_obstacle(problem: Any, method: str = "exact") -> str | None:
    """Why an exact method cannot solve `problem`, or None if it can."""
    require_known("exact method", method, registry.EXACT)
    if isinstance(problem, Study):
        return problem.exact_obstacle() if method == "exact" else problem.enumeration_obstacle()
    size = encoding_of(problem).size
    if size is None:
        return "its variables are continuous"
    return (
        f"it has more than {MAX_ENUMERATED_PLANS:,} plans" if size > MAX_ENUMERATED_PLANS else None
    )


def run(
    problem: Any,
    algorithm: Any,
    runner: Any,
    seed: int | None,
    evaluations: int | None,
    progress: Progress | None = None,
) -> Outcome:
    """Run what `prepare` made of `algorithm`."""
    if runner is not None:
        return search(problem, runner, seed, evaluations or DEFAULT_EVALUATIONS, progress)
    genes = problem.exact_genes() if algorithm == "exact" and isinstance(problem, Study) else None
    if genes is None:
        size = encoding_of(problem).size or 0
        return Outcome(enumerate_front(problem, size, progress), size, exhausted=True)
    return Outcome(front_among(problem, genes), len(genes), exhausted=True)


def tabulate(problem: Any, front: Front) -> tuple[pd.DataFrame, list[str]]:
    if isinstance(problem, Study):
        return problem.tabulate(front.genes), list(problem.objectives)
    variables = {f"x{k}": gene for k, gene in enumerate(as_variables(problem, front.genes).T, 1)}
    objectives = {f"f{k}": values for k, values in enumerate(front.objectives.T, 1)}
    return pd.DataFrame(variables | objectives), list(objectives)


def _infeasible(problem: Any, outcome: Outcome) -> Exception:
    front, spent = outcome.front, outcome.evaluations
    opening = (
        "no plan is feasible"
        if outcome.exhausted
        else f"none of the {spent:,} plans tried is feasible"
    )
    if isinstance(problem, Study) and front.nearest is not None:
        return problem.infeasible(front.nearest, opening)
    return NoFeasiblePlanError(
        f"{opening}. The nearest has the variables {np.asarray(front.nearest)}."
    )
