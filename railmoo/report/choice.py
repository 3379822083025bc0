"""A chosen plan in words, beside the plans that are best in each objective."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from railmoo.core.plans import NUMBER_COLUMN
from railmoo.core.study import Study
from railmoo.core.text import count, plain


@dataclass
class Choice:
    front: pd.DataFrame
    objectives: Sequence[str]
    plan: dict[str, Any]
    rule: str
    problem: Study[Any] | None = None
    maximize: Sequence[str] = ()

    def label(self, column: str) -> str:
        return self.problem.label(column) if self.problem else column

    def sentence(self) -> str:
        return self.problem.describe(self.plan) if self.problem else ""

    def notes(self) -> list[str]:
        """On the chosen plan, and on any that a merit puts forward."""
        if self.problem is None:
            return []
        plans = [self.plan, *map(self.extremes().__getitem__, self.problem.merits.values())]
        return list(dict.fromkeys(note for plan in plans for note in self.problem.notes(plan)))

    def extremes(self) -> dict[str, dict[str, Any]]:
        """The best plan in each objective and merit, by what it is called."""
        names = list(self.problem.extremes if self.problem else [])
        names += [f"best {objective}" for objective in self.objectives[len(names) :]]
        ends = {}
        for name, objective in zip(names, self.objectives, strict=False):
            order = [objective, *(other for other in self.objectives if other != objective)]
            ranked = self.front.sort_values(
                order, ascending=[o not in self.maximize for o in order]
            )
            ends[name] = plain(ranked.iloc[:1], keep_tables=True)[0]
        for column, name in self.problem.merits.items() if self.problem else ():
            ends[name] = plain(self.front.nlargest(1, column), keep_tables=True)[0]
        return ends

    @cached_property
    def baselines(self) -> dict[str, dict[str, Any]]:
        """The plans that the study shows beside every result, with their figures."""
        study, rows = self.problem, {}
        for name, plan in study.baselines().items() if study else ():
            assessed = study.assess({column: [value] for column, value in plan.items()})  # type: ignore[union-attr]
            rows[name] = plain(
                assessed.drop(columns=NUMBER_COLUMN, errors="ignore"), keep_tables=True
            )[0]
        return rows

    def comparison(self) -> pd.DataFrame:
        """One row a figure, and one column a plan."""
        plans = {"chosen": self.plan, **self.extremes(), **self.baselines}
        shown = list(plain(self.plan))
        columns = {name.capitalize(): [plan.get(c) for c in shown] for name, plan in plans.items()}
        return pd.DataFrame({"": [self.label(c) for c in shown], **columns}, dtype=object)


def how_found(run: Mapping[str, Any]) -> str:
    """One sentence on a result's front."""
    plans = count(run["plans"], "plan")
    if run["interrupted"]:
        return f"{run['algorithm']} was interrupted. These are its best {plans} so far."
    if run["seed"] is None and run["exact"]:
        return f"The exact front has {plans}."
    if run["seed"] is None:
        return f"The study's own method gave {plans}, which are not proved to be the whole front."
    effort = "" if run["bounds"] else f" in {run['evaluations']:,} evaluations"
    found = f"{run['algorithm']} found a front of {plans}{effort} (seed {run['seed']})."
    return found + (" It is proved to be the whole front." if run["exact"] else "")
