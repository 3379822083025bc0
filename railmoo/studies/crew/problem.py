"""Mean risk cost against visits, over policies, numbers of crews and thresholds."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from railmoo.core import plans as user_plans
from railmoo.core.arrays import Columns, Floats
from railmoo.core.parameters import Range, validate
from railmoo.core.study import Plan, Study
from railmoo.core.text import count, show
from railmoo.files.options import TableOptions
from railmoo.files.reading import Source
from railmoo.studies.crew import advice, comparison, model
from railmoo.studies.crew.parameters import POLICIES, CrewCase

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = (
    "mean_risk_cost",
    "max_risk_cost",
    "sd_risk_cost",
    "visits_per_period",
    "standard_error",
)
_MAX_ENUMERATED_DRAWS = 2e11
_BATCH_VALUES = 4_000_000
_WHERE = {
    "fixed": "always to the start of the line",
    "round-robin": "to the sections in turn",
    "worst-first": "where the state is worst",
    "open-loop": "where the expected saving is largest",
    "closed-loop": "where the expected saving is largest, and update the belief as you go",
}


class Crew(Study[CrewCase]):
    schema = CrewCase
    objectives = ("mean_risk_cost", "visits_per_period")
    extremes = ("safest", "cheapest")
    called: ClassVar = {"safest": "least risk", "cheapest": "fewest visits"}
    optional: ClassVar = {"crews": 1, "threshold": 0}
    labels: ClassVar = {
        "policy": "Policy",
        "crews": "Crews",
        "threshold": "Least expected saving for a visit ({unit})",
        "mean_risk_cost": "Mean risk ({unit} a period)",
        "visits_per_period": "Visits a period",
        "max_risk_cost": "Highest risk in a run ({unit} a period)",
        "sd_risk_cost": "Standard deviation in a run ({unit} a period)",
        "standard_error": "Standard error of the mean risk ({unit} a period)",
    }

    def prepare(self) -> None:
        case = self.case
        by_speed = np.array(
            [[each.left, each.maintained] for each in case.transitions.values()], dtype=float
        )
        self._level = np.array(case.risk_table).T - 1  # [criticality, state]
        weight = np.array([section.weight for section in case.sections])
        cost = np.array(case.risk_costs)[self._level[np.array(case.criticalities()) - 1]]
        self._line = model.line(
            np.ascontiguousarray(np.moveaxis(by_speed, 0, -1)),
            np.array(case.speeds, dtype=float),
            np.array(case.belief or case.speeds, dtype=float),
            cost * (weight / weight.sum())[:, None],
            np.array([section.state - 1 for section in case.sections]),
        )
        # A search meets the same few plans again and again, and each costs a simulation.
        self._known: dict[tuple[float, ...], Floats] = {}
        draws = case.replications * case.periods * len(case.sections)
        self.max_enumerated_plans = min(1_000_000, int(_MAX_ENUMERATED_DRAWS / draws))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_known": {}}

    def variables(self) -> dict[str, Range | Sequence[Any]]:
        search = self.case.search
        crews = np.asarray(search.crews.grid()).astype(int).tolist()
        return {
            "policy": list(dict.fromkeys(search.policy)),
            "crews": crews,
            "threshold": search.threshold,
        }

    def parse(self, given: Mapping[str, list[Any]]) -> Columns:
        crews = user_plans.numbers("crews", given["crews"], 1, len(self.case.sections), whole=True)
        return {
            "policy": user_plans.choices("policy", given["policy"], POLICIES),
            "crews": crews.astype(int),
            "threshold": user_plans.numbers("threshold", given["threshold"], 0, 1e15),
        }

    def compute(self, plans: Columns) -> Columns:
        case = self.case
        keys = list(map(tuple, _rows(plans).tolist()))
        new = [key for key in dict.fromkeys(keys) if key not in self._known]
        batch = max(2, _BATCH_VALUES // (4 * (case.replications + case.periods)))
        for some in (new[start : start + batch] for start in range(0, len(new), batch)):
            per_run = self._simulate(np.array(some)).per_run
            figures = np.column_stack(
                [per_run.mean(axis=1), comparison.standard_error(per_run[:, :, 0])]
            )
            self._known.update(zip(some, figures, strict=True))
        table = np.array([self._known[key] for key in keys]).reshape(-1, len(_FIGURES))
        return dict(zip(_FIGURES, table.T, strict=True))

    def _simulate(self, rows: Floats) -> model.Runs:
        case = self.case
        return model.simulate(rows, self._line, case.periods, case.replications, case.seed)

    def _policy_runs(self, crews: int, threshold: float) -> model.Runs:
        given: dict[str, list[Any]] = {
            "policy": list(POLICIES),
            "crews": [crews] * 5,
            "threshold": [threshold] * 5,
        }
        return self._simulate(_rows(self.parse(given)))

    def compare(self, crews: int = 1, threshold: float = 0) -> comparison.Comparison:
        """The five policies side by side: the measures of the paper's Table 4, and its ANOVA."""
        return comparison.compare(self._policy_runs(crews, threshold).per_run)

    def advise(
        self, history: Source, crews: int = 1, threshold: float = 0, **reading: Any
    ) -> advice.Advice:
        """Update the belief from a history, and say where the crews should go now.

        `history` is a table with one row for each section in each period: `period`, `section`, the
        `state` seen, and whether the section was then `maintained`. The last period is today.
        `reading` holds the options of the table reader.
        """
        checked = self.parse({"policy": [], "crews": [crews], "threshold": [threshold]})
        options = validate(TableOptions, reading)
        return advice.advise(
            self.case, self._line, history, checked["crews"][0], checked["threshold"][0], options
        )

    def risk_transitions(self) -> pd.DataFrame:
        """Eqs. 4 and 5 under the starting belief, for each criticality and action."""
        rows = []
        for criticality, level_of_state in enumerate(self._level, start=1):
            for action, matrices in zip(("left", "maintained"), self._line.matrices, strict=True):
                levels, matrix = model.risk_transitions(
                    matrices @ self._line.belief, level_of_state
                )
                rows += [
                    (criticality, action, levels[i] + 1, levels[j] + 1, p)
                    for (i, j), p in np.ndenumerate(matrix)
                ]
        return pd.DataFrame(
            rows, columns=["criticality", "action", "from_risk", "to_risk", "probability"]
        )

    def label(self, column: str) -> str:
        return super().label(column).replace("{unit}", self.case.currency or "risk points")

    def scope(self) -> str:
        case = self.case
        return (
            "This plans how many crews to send each period, and to which of "
            f"{len(case.sections):,} sections, over {case.periods:,} periods. A period is the "
            "time of one visit. A section's risk follows from its state and how critical it is, "
            "in the points that the case gives each level of risk. Figures are means over the "
            f"line and {case.replications:,} simulated runs."
        )

    def describe(self, plan: Plan) -> str:
        sentence = f"Each period, send {count(plan['crews'], 'crew')} {_WHERE[plan['policy']]}."
        if plan["threshold"]:
            sentence += (
                f" Skip a visit that is expected to save less than {show(plan['threshold'])}."
            )
        return sentence

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        setting = {name: plan[name] for name in ("crews", "threshold")}
        compared = self.compare(**setting)._asdict()
        tables = {name: table.assign(**setting) for name, table in compared.items()}
        return tables | {"risk-transitions": self.risk_transitions()}

    def figures(self, plan: Plan) -> "dict[str, Figure]":
        from railmoo.studies.crew import plots

        runs = self._policy_runs(plan["crews"], plan["threshold"])
        setting = f"{count(plan['crews'], 'crew')}, threshold {show(float(plan['threshold']))}"
        beliefs = np.vstack([self._line.belief, runs.per_period[model.CLOSED_LOOP, :, 1:]])
        return {
            "risk": plots.risk(runs.per_period[:, :, 0], setting),
            "policies": plots.policies(runs.per_run[:, :, 0], setting),
            "belief": plots.belief(
                beliefs, dict(zip(self.case.transitions, self.case.speeds, strict=True))
            ),
        }


def _rows(plans: Columns) -> Floats:
    policy = [POLICIES.index(name) for name in plans["policy"]]
    return np.column_stack([policy, plans["crews"], plans["threshold"]]).astype(float)
