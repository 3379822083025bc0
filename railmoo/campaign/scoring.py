"""Score the stored runs of one case against its exact front, or else their pooled one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from railmoo.campaign.fingerprint import fingerprint
from railmoo.campaign.indicators import REFERENCE_POINT, Reference
from railmoo.campaign.plan import Plan, Scenario
from railmoo.campaign.store import Store
from railmoo.campaign.worker import Record
from railmoo.core.arrays import Floats
from railmoo.core.pareto import distinct_front
from railmoo.core.rules import best, check_rule
from railmoo.files.reading import read_own_table

_CURVE_POINTS = 40


@dataclass
class Scored:
    scenario: Scenario
    reference: Floats
    exact: Record | None
    """The run that gave the reference front, if that is exact."""
    runs: pd.DataFrame
    convergence: pd.DataFrame
    chosen: dict[str, Any]
    """In a sweep, the plan that the rule picks from the reference front. Otherwise empty."""

    def about_reference(self) -> list[dict[str, Any]]:
        """For each objective, the values that are scaled to 0 and 1."""
        front, kind = self.reference, "exact" if self.exact else "pooled"
        return [
            {
                "case": self.scenario.label,
                "reference": kind,
                "plans": len(front),
                "objective": name,
                "scaled_to_0": front[:, index].min() if len(front) else np.nan,
                "scaled_to_1": front[:, index].min() + (np.ptp(front[:, index]) or 1)
                if len(front)
                else np.nan,
                "reference_point": REFERENCE_POINT,
            }
            for index, name in enumerate(self.scenario.objectives)
        ]


def score(plan: Plan, scenario: Scenario, store: Store) -> Scored:
    keys = {m.label: [scenario.job(m, seed).key for seed in plan.spec.seeds] for m in plan.methods}
    exact = store.get(scenario.job(plan.exact, None).key) if scenario.has_exact else None
    if exact and (exact.status == "failed" or not exact.about.get("exact", True)):
        exact = None
    sources = [exact.key] if exact else [key for each in keys.values() for key in each]
    pooled = _pooled(store, sources, len(scenario.objectives))
    reference, reference_key = Reference(pooled.objectives), fingerprint(pooled.objectives)

    rows, curves = [], []
    for label, run_keys in keys.items():
        traces = []
        for seed, key in zip(plan.spec.seeds, run_keys, strict=True):
            if (known := store.scores(key, reference_key)) is None:
                known = (
                    reference.scores(store.objectives(key)),
                    reference.convergence(store.trace(key)),
                )
                store.keep_scores(key, reference_key, known)
            run = store.get(key)
            traces.append(np.array([[0, 0], *known[1]]))
            rows.append(
                {
                    "case": scenario.label,
                    "algorithm": label,
                    "seed": seed,
                    "status": run.status,
                    "evaluations": run.evaluations,
                    "seconds": round(run.seconds, 6),
                    **known[0],
                    "reference": "exact" if exact else "pooled",
                    "front": store.front_name(key) if run.status == "ok" else "",
                    "message": run.message,
                }
            )
        spent = max(row["evaluations"] for row in rows[-len(run_keys) :])
        curves.append(_quartiles(traces, spent).assign(case=scenario.label, algorithm=label))
    chosen = _chosen(plan, scenario, store, sources, pooled) if scenario.swept else {}
    return Scored(scenario, pooled.objectives, exact, pd.DataFrame(rows), pd.concat(curves), chosen)


class _Pooled(NamedTuple):
    genes: Floats
    objectives: Floats


def _pooled(store: Store, keys: list[str], n_objectives: int) -> _Pooled:
    """The front of some runs together. Each point's two genes are its run and its row there."""
    rows = np.empty((0, 2 + n_objectives))
    for index, key in enumerate(keys):
        if size := len(objectives := store.objectives(key)):
            rows = np.vstack(
                [rows, np.column_stack([np.full(size, index), np.arange(size), objectives])]
            )
            rows = rows[distinct_front(rows[:, 2:])]
    return _Pooled(rows[:, :2], rows[:, 2:])


def _quartiles(traces: list[Floats], spent: int) -> pd.DataFrame:
    steps = np.unique(np.concatenate([[spent], *(trace[1:, 0] for trace in traces)]))
    steps = np.unique(np.quantile(steps, np.linspace(0, 1, _CURVE_POINTS), method="nearest"))
    ratios = [trace[trace[:, 0].searchsorted(steps, side="right") - 1, 1] for trace in traces]
    low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75], axis=0)
    return pd.DataFrame(
        {
            "evaluations": steps.astype(int),
            "lower_quartile": low,
            "median": median,
            "upper_quartile": high,
        }
    )


def _chosen(
    plan: Plan, scenario: Scenario, store: Store, sources: list[str], pooled: _Pooled
) -> dict[str, Any]:
    if not len(pooled.genes):
        return {}
    rule = plan.spec.rule
    run, row = pooled.genes[
        best(pooled.objectives, rule, check_rule(rule, list(scenario.objectives), None))
    ].astype(int)
    table = read_own_table(store.folder / store.front_name(sources[run]))
    return {name: table.as_typed(position)[row] for position, name in enumerate(table.header)}
