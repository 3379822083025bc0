"""A front, how it was found, and its folder on disk."""

import json
import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

import railmoo
from railmoo import cases
from railmoo.core.parameters import Section, validate
from railmoo.core.rules import Weights, decide
from railmoo.core.study import Study
from railmoo.core.text import plain, split_list
from railmoo.errors import InputError, located
from railmoo.files.case_files import check_format
from railmoo.files.decoding import read_bytes
from railmoo.files.folders import write_folder
from railmoo.files.limits import MAX_BYTES
from railmoo.files.reading import read_own_table
from railmoo.files.tables import Table
from railmoo.files.writing import csv_bytes, json_text
from railmoo.report.choice import Choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FORMAT = 1
RESULT_FILES = ("front.csv", "run.json", "front.png", "report.html")


def versions() -> dict[str, str]:
    libraries = {
        name: metadata.version(name)
        for name in ("pymoo", "numpy", "scipy", "numba", "pandas", "moocore")
    }
    return {"railmoo": railmoo.__version__, "python": platform.python_version(), **libraries}


@dataclass(eq=False)
class Result:
    """What `solve` returns."""

    front: pd.DataFrame = field(repr=False)
    """Plan columns, objectives and other figures, sorted by the first objective."""
    objectives: list[str]
    name: str
    case: dict[str, Any] = field(repr=False)
    """Every value of the case, with its tables inline."""
    algorithm: str
    settings: dict[str, Any]
    seed: int | None
    evaluations: int
    """How many plans were really evaluated."""
    exact: bool
    """Whether the front is known to be the whole true one."""
    _problem: Study[Any] | None = field(default=None, repr=False)
    _versions: dict[str, str] | None = field(default=None, repr=False)

    def choose(
        self,
        rule: str = "minmax",
        *,
        weights: Weights = None,
        caps: Mapping[str, float] | None = None,
    ) -> "pd.Series[Any]":
        """One row of the front. See `railmoo.decide`."""
        return decide(self.front, self.objectives, rule, weights=weights, caps=caps)

    def save(
        self,
        folder: str | os.PathLike[str],
        rule: str = "minmax",
        *,
        weights: Weights = None,
        caps: Mapping[str, float] | None = None,
    ) -> Path:
        """Write front.csv, run.json, figures and report.html, with the plan that `rule` picks."""
        from railmoo.report.solution import solution_files

        choice = choice_of(self, rule, weights, caps)
        run = {
            "format": RESULT_FORMAT,
            **summary(self),
            "columns": {str(name): _kind(values) for name, values in self.front.items()},
            "choice": {"rule": rule, "weights": weights, "caps": caps, "plan": choice.plan},
            "versions": self._versions or versions(),
            "case": self.case,
        }
        files = {"front.csv": csv_bytes(self.front), "run.json": json_text(run).encode()}
        inputs = self._problem.input_files if self._problem else ()
        return write_folder(folder, "result", solution_files(choice, run) | files, inputs)


def plot_fronts(results: Mapping[str, Result]) -> "Figure":
    """A matplotlib Figure of several fronts together, each under its key."""
    from railmoo.report.fronts import fronts_figure

    objectives = {tuple(result.objectives) for result in results.values()}
    if len(objectives) != 1 or len(names := next(iter(objectives))) != 2:
        raise InputError(f"the fronts must share the same two objectives, not {sorted(objectives)}")
    if len(currencies := {each.case.get("currency") for each in results.values()} - {"", None}) > 1:
        raise InputError(f"the fronts are in different currencies, {sorted(map(str, currencies))}")
    problem = next(iter(results.values()))._problem
    labels = {name: problem.label(name) if problem else name for name in names}
    return fronts_figure({key: result.front for key, result in results.items()}, labels, "Fronts")


def summary(result: Result) -> dict[str, Any]:
    keys = ("name", "objectives", "algorithm", "settings", "seed", "evaluations", "exact")
    return {key: getattr(result, key) for key in keys} | {"plans": len(result.front)}


def choice_of(
    result: Result, rule: str, weights: Weights, caps: Mapping[str, float] | None
) -> Choice:
    """The plan that a rule picks, ready to be shown."""
    plan = plain(result.choose(rule, weights=weights, caps=caps))
    return Choice(result.front, result.objectives, plan, rule, result._problem)


class _Run(Section, extra="ignore"):
    name: str
    objectives: list[str]
    algorithm: str
    settings: dict[str, Any]
    seed: int | None
    evaluations: int
    exact: bool
    plans: int
    columns: dict[
        str, Literal["float", "int", "optional int", "bool", "text"] | list[Literal["int", "text"]]
    ]
    versions: dict[str, str]
    case: dict[str, Any]


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The Result that `save` wrote to `folder`."""
    path = Path(folder) / "run.json"
    content = read_bytes(path, MAX_BYTES)
    with located(path):
        try:
            values = dict(json.loads(content))
        except (TypeError, ValueError) as error:
            raise InputError(f"is damaged ({error}); solve the case again") from None
        check_format(values, RESULT_FORMAT)
        run = validate(_Run, values)
        problem = None
        if run.case.get("study") in cases.bundled_studies():  # a user's code is not run by reading
            problem = cases.build(cases.study_class(run.case["study"]), run.case, run.name)
    table = read_own_table(path.with_name("front.csv"))
    if table.header != list(run.columns) or len(table) != run.plans:
        raise InputError(
            f"{table.name}: no longer has the {run.plans} rows and the columns that "
            "run.json lists; "
            "solve the case again, or use the file as a plain table"
        )
    kinds = enumerate(run.columns.items())
    front = pd.DataFrame({name: _column(table, at, kind) for at, (name, kind) in kinds})
    described = run.model_dump(exclude={"plans", "columns", "versions"})
    return Result(front, **described, _problem=problem, _versions=run.versions)


def _kind(values: "pd.Series[Any]") -> str | list[str]:
    """What front.csv cannot say about a column. For lists, their items' kind in a list."""
    if values.dtype == object and isinstance(values.iloc[0], list):
        whole = all(item is None or type(item) is int for cell in values for item in cell)
        return ["int" if whole else "text"]
    if values.dtype == "Int64":
        return "optional int"
    return {"f": "float", "i": "int", "u": "int", "b": "bool"}.get(values.dtype.kind, "text")


def _column(table: Table, position: int, kind: str | list[Any]) -> Any:
    if kind == "bool":
        return table.flags(position)
    if kind in ("float", "int", "optional int"):
        values = pd.Series(table.numbers(position, blank_ok=kind != "int", inf_ok=kind == "float"))
        return (
            values
            if kind == "float"
            else values.round().astype("int64" if kind == "int" else "Int64")
        )
    cells = table.text(position, blank_ok=True)
    if kind == "text":
        return [cell or None for cell in cells]
    item = int if kind == ["int"] else str
    try:
        return pd.Series(
            [[item(w) if w else None for w in split_list(c)] for c in cells], dtype=object
        )
    except ValueError as error:
        raise InputError(f"{table.name}, column {table.header[position]!r}: {error}") from None
