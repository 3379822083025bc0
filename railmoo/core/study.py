"""The base of every study: a pymoo Problem that also speaks in the user's columns and units.

    genes ---decode--> plans --compute--> figures --limits--> constraints
    user's columns --parse--^  '--present--> user's columns

Plans are whatever columns `compute` finds handy. In a simple study they are the user's own, and
only `variables` and `compute` need writing.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pymoo.core.problem import Problem

from railmoo.core import plans as user_plans
from railmoo.core.arrays import Columns, Floats
from railmoo.core.compiled import map_blocks
from railmoo.core.encoding import Encoding, chunks
from railmoo.core.operators import operators
from railmoo.core.parameters import Case, Range, validate
from railmoo.core.text import count, plain, show
from railmoo.errors import InputError, NoFeasiblePlanError, located, require_known

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_ENUMERATED_PLANS = 50_000_000

Plan = Mapping[str, Any]
"""One row of a front or of `assess`."""

_Case = TypeVar("_Case", bound=Case)


class Limit(NamedTuple):
    """The constraint `column <= bound`, set by the case key `key`."""

    key: str
    column: str
    bound: float


class Study(Problem, Generic[_Case]):  # type: ignore[misc]
    """A planning problem with named objectives, all minimised."""

    schema: ClassVar[type[Case]] = Case
    """The Case subclass that validates this study's values."""
    objectives: Sequence[str]
    plan_columns: Sequence[str] = ()
    """By default, the names in `variables`."""
    labels: ClassVar[Mapping[str, str]] = {}
    """Column names in words, with units. `{currency}` stands for the case's."""
    extremes: ClassVar[Sequence[str]] = ()
    """What to call the plan that is best in each objective."""
    merits: ClassVar[Mapping[str, str]] = {}
    """Other figures whose highest plan is shown too, and what to call that plan."""
    optional: ClassVar[Mapping[str, Any]] = {}
    """Plan columns that `assess` may go without, and the value that they then take."""
    block_rows: ClassVar[int | None] = None
    """If set, a larger population is split into blocks that `compute` gets on several threads."""
    max_enumerated_plans = MAX_ENUMERATED_PLANS
    input_files: Sequence[Path] = ()
    """What the case was read from. No output takes the place of one of these."""

    def __init__(self, case: _Case | Mapping[str, Any] | None = None) -> None:
        checked: Any = case if isinstance(case, Case) else validate(self.schema, case or {})
        self.case: _Case = checked
        self.case_name = type(self).__name__
        self.objectives = list(self.objectives)
        self.prepare()
        self._grids = {name: user_plans.grid(values) for name, values in self.variables().items()}
        self.plan_columns = list(self.plan_columns or self._grids)
        self.encoding = self.make_encoding()
        self._limits = [*self.limits(), *self._caps()]
        super().__init__(
            n_var=len(self.encoding.lower),
            n_obj=len(self.objectives),
            n_ieq_constr=len(self._limits),
            xl=self.encoding.lower,
            xu=self.encoding.upper,
        )

    # What a study writes.

    def prepare(self) -> None:
        """Work out, once, what every evaluation needs from `self.case`."""

    def variables(self) -> Mapping[str, Range | Sequence[Any]]:
        """The plan columns, each with the range or the list of values to search."""
        return {}

    def compute(self, plans: Columns) -> Columns:
        """The objectives and any other figures of a whole population."""
        raise NotImplementedError(f"{type(self).__name__} must define compute(plans)")

    def limits(self) -> list[Limit]:
        """The study's own constraints. The case's `caps` come on top."""
        return []

    def describe(self, plan: Plan) -> str:
        """A plan in one sentence."""
        return ", ".join(f"{name} = {show(plan[name])}" for name in self.plan_columns) + "."

    def notes(self, plan: Plan) -> list[str]:
        """What a user should know before relying on `plan`."""
        return []

    def tables(self, plan: Plan) -> dict[str, pd.DataFrame]:
        """Tables for the result folder, by file name without its ending."""
        return {}

    def figures(self, plan: Plan) -> "dict[str, Figure]":
        """Figures for the result folder, by file name without its ending."""
        return {}

    # What a study writes when its plans are more than one gene a column.

    def make_encoding(self) -> Encoding:
        if not self._grids:
            raise InputError(f"{type(self).__name__} has no plan columns; define variables()")
        for name, values in self._grids.items():
            if not isinstance(values, Range) and not len(values):
                raise InputError(f"the plan column {name} has no values; give it some")
        boxes = [
            (values.min, values.max, False)
            if isinstance(values, Range)
            else (0, len(values) - 1, 1)
            for values in self._grids.values()
        ]
        return Encoding(*zip(*boxes, strict=True))

    def decode(self, genes: Floats) -> Columns:
        return {
            name: gene if isinstance(values, Range) else values[gene.astype(np.int64)]
            for (name, values), gene in zip(self._grids.items(), genes.T, strict=True)
        }

    def parse(self, given: Mapping[str, list[Any]]) -> Columns:
        return {
            name: user_plans.numbers(name, given[name])
            if isinstance(values, Range) or values.dtype.kind in "iuf"
            else user_plans.choices(name, given[name], values.tolist())
            for name, values in self._grids.items()
        }

    def present(self, plans: Columns) -> Mapping[str, Any]:
        return plans

    # What a study writes when it has a better exact method than enumeration.

    def exact_obstacle(self) -> str | None:
        """Why `exact` cannot solve this case, or None if it can."""
        return self.enumeration_obstacle()

    def exact_genes(self) -> NDArray[Any] | None:
        """Rows of genes among which the whole front lies. None asks for enumeration."""
        return None

    def require_feasible(self) -> None:
        """Raise NoFeasiblePlanError before any search, if the study can tell."""

    # What every study gets.

    def assess(self, plans: pd.DataFrame | Mapping[str, Any]) -> pd.DataFrame:
        """The figures of plans in the user's units, on or off the search grid.

        `plans` is a DataFrame or a mapping of columns. The result has the plan columns, the
        objectives, the other figures and `feasible`.
        """
        parsed = self.read_plans(plans)
        figures = self._computed(parsed)
        table = self._tabulate(parsed, figures)
        table["feasible"] = np.all(self.excess(parsed | figures) <= 0, axis=1)
        return table.set_axis(plans.index) if isinstance(plans, pd.DataFrame) else table

    def read_plans(self, plans: pd.DataFrame | Mapping[str, Any]) -> Columns:
        """Plans in the user's columns, checked, as `compute` takes them."""
        return self.parse(
            user_plans.columns(plans, self.plan_columns, self.optional, list(self.labels))
        )

    def operators(self) -> dict[str, Any]:
        """Sampling, crossover, mutation and repair that suit the encoding, as pymoo keywords."""
        return operators()

    def tabulate(self, genes: Any) -> pd.DataFrame:
        """The plans and figures that rows of genes, such as pymoo's `res.X`, stand for."""
        tables = []
        for chunk in chunks(np.atleast_2d(genes)):
            plans = self.decode(self.encoding.snap(chunk))
            tables.append(self._tabulate(plans, self._computed(plans)))
        return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)

    def label(self, column: str) -> str:
        words = self.labels.get(column, column)
        return words.replace("{currency}", self.case.currency or "money")

    def enumeration_obstacle(self) -> str | None:
        """Why not every plan can be tried, or None if they can."""
        size = self.encoding.size
        if size is None:
            real = [name for name, values in self._grids.items() if isinstance(values, Range)]
            return f"the range of {', '.join(real) or 'a gene'} has no step"
        if size <= self.max_enumerated_plans:
            return None
        grids = [(name, v) for name, v in self._grids.items() if not isinstance(v, Range)]
        cause = ", ".join(f"{name} has {count(len(values), 'value')}" for name, values in grids)
        plans = f"{size:,}" if size < 10**15 else f"about 10^{int(size.bit_length() * 0.30103)}"
        return f"{plans} plans are past the limit of {self.max_enumerated_plans:,}" + (
            f" ({cause}: a larger step gives fewer)" if cause else ""
        )

    def infeasible(self, genes: Floats, opening: str, called: str = "nearest") -> Exception:
        """The error that names the constraints which `genes`, the best try, breaks."""
        plan = plain(self.tabulate(genes).iloc[0])
        broken = "; ".join(self.broken_limits(plan))
        return NoFeasiblePlanError(
            f"{opening}. The {called} plan: {self.describe(plan)} It breaks {broken}."
        )

    def broken_limits(self, plan: Plan) -> list[str]:
        return [
            f"{key} ({column} is {show(plan[column], 8)}, and may be at most "
            f"{show(float(bound), 8)})"
            for key, column, bound in self._limits
            if plan[column] is None or plan[column] > bound
        ]

    def _computed(self, plans: Columns) -> Columns:
        figures, size = self.compute(plans), len(next(iter(plans.values())))
        for name in self.objectives:
            if name not in figures or np.shape(figures[name]) != (size,):
                raise InputError(
                    f"{type(self).__name__}.compute must return {name!r}, with one value "
                    "for each plan"
                )
        return figures

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        values = map_blocks(self._objectives_and_excess, x, self.block_rows)
        out["F"] = values[:, : self.n_obj]
        if self._limits:
            out["G"] = values[:, self.n_obj :]

    def _objectives_and_excess(self, genes: Floats) -> Floats:
        plans = self.decode(self.encoding.snap(genes))
        figures = self._computed(plans)
        return np.column_stack(
            [*(figures[name] for name in self.objectives), self.excess(plans | figures)]
        )

    def excess(self, figures: Columns) -> Floats:
        """By what share of its bound each plan passes each limit."""
        excess = np.empty((len(figures[self.objectives[0]]), len(self._limits)))
        for index, (_, column, bound) in enumerate(self._limits):
            excess[:, index] = (figures[column] - bound) / (abs(bound) or 1.0)
        excess[np.isnan(excess)] = 1.0  # a plan without the figure does not meet its cap
        return excess

    def _caps(self) -> list[Limit]:
        if not self.case.caps:
            return []
        plans = self.decode(self.encoding.lower[None])
        columns = {
            name: np.asarray(values) for name, values in (plans | self._computed(plans)).items()
        }
        numeric = [
            name
            for name, values in columns.items()
            if values.ndim == 1 and values.dtype.kind in "iuf"
        ]
        with located("caps"):
            for column in self.case.caps:
                require_known("column", column, numeric)
        return [Limit(f"caps.{column}", column, cap) for column, cap in self.case.caps.items()]

    def _tabulate(self, plans: Columns, figures: Columns) -> pd.DataFrame:
        objectives = {name: figures[name] for name in self.objectives}
        return pd.DataFrame({**self.present(plans), **objectives, **figures})
