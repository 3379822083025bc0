"""From a campaign's values to its runs, with every case and pairing checked."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from railmoo import cases
from railmoo.algorithms.base import ArrayAlgorithm
from railmoo.algorithms.registry import EXACT, SEARCHES
from railmoo.algorithms.search import set_up
from railmoo.campaign.fingerprint import fingerprint, is_library
from railmoo.campaign.own_code import constructed, is_import_path, pickled
from railmoo.campaign.spec import (
    CAMPAIGN_FORMAT,
    MAX_RUNS,
    MAX_SCENARIOS,
    AlgorithmEntry,
    CaseEntry,
    Spec,
)
from railmoo.campaign.worker import Job
from railmoo.core.operators import operators
from railmoo.core.parameters import validate
from railmoo.core.study import Study
from railmoo.core.text import plain
from railmoo.errors import InputError, located
from railmoo.files.case_files import overridden, read_toml
from railmoo.solving.door import Task, admit
from railmoo.solving.solve import prepare

# Of a case: they change no run.
_IDLE_KEYS = {"title", "assumptions", "uncertainty", "origin", "cautions", "placeholders"}
_IDLE_KEYS |= {"current_plan", "current_work"}


@dataclass
class Method:
    label: str
    algorithm: Any
    settings: dict[str, Any]
    evaluations: int | None
    """None for an exact method, which has no budget and no seed."""
    about: dict[str, Any]
    key: str
    payload: bytes
    is_retired: bool = False
    """Whether it is an earlier revision, which can no longer be run."""


@dataclass
class Scenario:
    """One case, at one point of its sweep."""

    label: str
    base_label: str
    swept: dict[str, Any]
    values: dict[str, Any]
    objectives: dict[str, str]
    """Each objective's label."""
    size: int | None
    has_exact: bool
    key: str
    own_revisions: dict[str, int]
    """Of the study's own methods."""
    payload: bytes
    folder: str

    def job(self, method: Method, seed: int | None) -> Job:
        seed = None if method.evaluations is None else seed
        own = self.own_revisions.get(method.about["name"])
        budget = method.evaluations if own is None else f"revision {own}"  # it has no budget
        key = fingerprint(f"{self.key} {method.key} {seed} {budget}")
        return Job(key, self.payload, method.payload, seed, method.evaluations, self.folder)


@dataclass
class Plan:
    spec: Spec
    scenarios: list[Scenario]
    methods: list[Method]
    exact: Method

    def jobs(self) -> Iterator[Job]:
        """The exact fronts first. A job may come twice, as an exact method's does for each seed."""
        yield from (each.job(self.exact, None) for each in self.scenarios if each.has_exact)
        for seed, scenario, method in itertools.product(
            self.spec.seeds, self.scenarios, self.methods
        ):
            yield scenario.job(method, seed)


def make_plan(source: str | os.PathLike[str] | Mapping[str, Any]) -> Plan:
    if isinstance(source, Mapping):
        return _plan(validate(Spec, dict(source)), Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a campaign must be a path or a mapping, not {source!r}")
    values = read_toml(Path(source), CAMPAIGN_FORMAT)
    with located(source):
        return _plan(validate(Spec, values), Path(source).parent)


def _plan(spec: Spec, folder: Path) -> Plan:
    points = sum(math.prod(map(len, (spec.sweep | entry.sweep).values())) for entry in spec.cases)
    runs = points * len(spec.algorithms) * len(spec.seeds)
    if points > MAX_SCENARIOS or runs > MAX_RUNS:
        raise InputError(
            f"{points:,} cases and {runs:,} runs are past the limit of {MAX_SCENARIOS:,} cases or "
            f"{MAX_RUNS:,} runs; use fewer seeds or sweep values"
        )
    methods, scenarios = [], []
    for index, algorithm in enumerate(spec.algorithms):
        with located(f"algorithms[{index}]"):
            methods.append(_method(algorithm, spec.evaluations, folder))
    for index, case in enumerate(spec.cases):
        sweep = spec.sweep | case.sweep
        for values in itertools.product(*sweep.values()):
            with located(f"cases[{index}]"):
                scenarios.append(
                    _scenario(case, dict(zip(sweep, values, strict=True)), methods, folder)
                )
    labels: dict[str, list[Any]] = {
        "cases": [each.label for each in scenarios],
        "algorithms": [each.label for each in methods],
        "seeds": spec.seeds,
    }
    for key, names in labels.items():
        name, times = Counter(names).most_common(1)[0]
        if times > 1:
            raise InputError(
                f"{key}: {name!r} is there twice; remove "
                f"one{'' if key == 'seeds' else ', or give it a label'}"
            )
    return Plan(spec, scenarios, methods, _method(AlgorithmEntry(name="exact"), 1, folder))


def _method(entry: AlgorithmEntry, evaluations: int, folder: Path) -> Method:
    algorithm, settings, label = entry.name, entry.settings, entry.label
    if imported := is_import_path(algorithm, folder):
        algorithm = cases.import_object(algorithm, folder)
        label = label or entry.name.partition(":")[2]
    if isinstance(algorithm, type) or (imported and callable(algorithm)):
        keywords = (operators() if entry.operators else {}) | settings
        algorithm, settings = constructed(algorithm, keywords), {}
    elif entry.operators:
        raise InputError("operators: goes with a class; named algorithms and objects have theirs")
    name = algorithm if isinstance(algorithm, str) else type(algorithm).__name__
    newest = _newest_revision(algorithm)
    revision = entry.revision or newest
    if revision > newest:
        raise InputError(f"revision: the newest of {name} is {newest}")
    identity = (entry.key, entry.settings) if entry.key else algorithm
    return Method(
        label or name,
        algorithm,
        settings,
        None if isinstance(algorithm, str) and name in EXACT else entry.evaluations or evaluations,
        {
            "name": entry.name if isinstance(entry.name, str) else name,
            "revision": revision,
            "settings": entry.settings,
        },
        fingerprint(identity, sorted(settings.items()), *([revision] if revision > 1 else [])),
        pickled((algorithm, settings)),
        is_retired=revision < newest,
    )


def _newest_revision(algorithm: Any) -> int:
    """An object of one of our engine's classes has the revision of that class's name."""
    if isinstance(algorithm, str):
        return SEARCHES[algorithm].revision if algorithm in SEARCHES else 1
    homes = {f"{k.__module__.rpartition('.')[2]}:{k.__name__}" for k in type(algorithm).__mro__}
    ours = isinstance(algorithm, ArrayAlgorithm)
    return max((s.revision for s in SEARCHES.values() if ours and s.home in homes), default=1)


def _problem(name: Any, overrides: dict[str, Any], folder: Path) -> Any:
    if is_import_path(name, folder):
        kind = cases.import_object(name, folder)
        if isinstance(kind, type) and issubclass(kind, Study):
            return cases.build(kind, overridden({}, overrides), kind.__name__, folder)
        name, overrides = constructed(kind, overrides), {}
    if not isinstance(name, Problem):
        return cases.load(cases.case_path(name, folder), overrides)
    if overrides and not isinstance(name, Study):
        raise InputError("set and sweep need a case or a class, not a Problem that is already made")
    return cases.varied(name, overrides) if overrides else name


def _scenario(
    entry: CaseEntry, swept: dict[str, Any], methods: list[Method], folder: Path
) -> Scenario:
    task = admit(_problem(entry.name, entry.set | swept, folder))
    label = base = entry.label or task.name
    if swept:
        label += f" ({', '.join(f'{key}={plain(value)}' for key, value in swept.items())})"
    for method in methods:
        with located(f"{method.label} on {label}"):
            if (search := prepare(task, method.algorithm, method.settings).search) is not None:
                set_up(search, task.problem, 0, 1)
    return Scenario(
        label,
        base,
        swept,
        task.case(),
        task.labels,
        task.encoding.size,
        task.obstacle("exact") is None,
        _problem_key(task, entry, swept),
        {name: own.revision for name, own in task.own_methods.items()},
        pickled(task.problem),
        str(folder.absolute()),
    )


def _problem_key(task: Task, entry: CaseEntry, swept: dict[str, Any]) -> str:
    deciding = {key: value for key, value in task.case().items() if key not in _IDLE_KEYS}
    if entry.key:
        return fingerprint(entry.key, deciding, entry.set | swept)
    if task.study and is_library(type(task.study)):
        return fingerprint(deciding)
    # Revision 1 did not round whole variables before it evaluated them.
    is_whole = np.dtype(task.problem.vtype or float).kind != "f"
    return fingerprint(task.problem, *([2] if is_whole else []))
