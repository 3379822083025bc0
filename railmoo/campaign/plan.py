"""From a campaign's values to its runs, with every case and pairing checked."""

import itertools
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
from pymoo.core.problem import Problem

from railmoo import cases
from railmoo.algorithms.base import ArrayAlgorithm
from railmoo.algorithms.registry import EXACT
from railmoo.algorithms.search import set_up
from railmoo.campaign.fingerprint import fingerprint, is_library, is_local
from railmoo.campaign.spec import (
    CAMPAIGN_FORMAT,
    MAX_RUNS,
    MAX_SCENARIOS,
    AlgorithmEntry,
    CaseEntry,
    Spec,
)
from railmoo.core.encoding import encoding_of
from railmoo.core.operators import operators
from railmoo.core.parameters import validate
from railmoo.core.study import Study
from railmoo.core.text import plain
from railmoo.errors import InputError, located, require_known
from railmoo.files.case_files import overridden, read_toml
from railmoo.solving import solve as solving

_IDLE_KEYS = {"title", "assumptions", "uncertainty"}  # of a case: they change no run


class Job(NamedTuple):
    """All that a worker needs."""

    key: str
    problem: bytes
    method: bytes
    seed: int | None
    evaluations: int | None
    folder: str
    """The campaign file's, where code may import from as it runs."""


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
    payload: bytes
    folder: str

    def job(self, method: Method, seed: int | None) -> Job:
        seed = None if method.evaluations is None else seed
        key = fingerprint(f"{self.key} {method.key} {seed} {method.evaluations}")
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


def _is_import_path(name: Any, folder: Path) -> bool:
    return isinstance(name, str) and ":" in name and not (folder / name).exists()


def _keywords_of(kind: Any) -> Iterator[str]:
    """The names that a class's constructors take, or mention, as they do in kwargs.pop("name")."""
    for base in kind.__mro__:
        if code := getattr(base.__init__, "__code__", None):
            yield from code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]
            yield from (
                each for each in code.co_consts if isinstance(each, str) and each.isidentifier()
            )


def _constructed(kind: Any, keywords: Mapping[str, Any]) -> Any:
    if isinstance(kind, type) and not issubclass(kind, ArrayAlgorithm):
        for keyword in keywords:  # pymoo would swallow a misspelt one
            require_known(f"keyword of {kind.__name__}", keyword, _keywords_of(kind))
    try:
        return kind(**keywords)
    except InputError:
        raise
    except Exception as error:  # a user's class may raise anything
        raise InputError(
            f"{getattr(kind, '__name__', kind)} cannot be made with {sorted(keywords)}: {error}"
        ) from error


def _method(entry: AlgorithmEntry, evaluations: int, folder: Path) -> Method:
    algorithm, settings, label = entry.name, entry.settings, entry.label
    if _is_import_path(algorithm, folder):
        algorithm = cases.import_object(algorithm, folder)
        label = label or entry.name.partition(":")[2]
    if isinstance(algorithm, type) or (callable(algorithm) and _is_import_path(entry.name, folder)):
        algorithm, settings = (
            _constructed(algorithm, (operators() if entry.operators else {}) | settings),
            {},
        )
    elif entry.operators:
        raise InputError("operators: goes with a class; named algorithms and objects have theirs")
    named = isinstance(algorithm, str)
    return Method(
        label or (algorithm if named else type(algorithm).__name__),
        algorithm,
        settings,
        None if named and algorithm in EXACT else entry.evaluations or evaluations,
        {
            "name": entry.name if isinstance(entry.name, str) else type(algorithm).__name__,
            "settings": entry.settings,
        },
        fingerprint(algorithm, sorted(settings.items())),
        _pickled((algorithm, settings)),
    )


def _problem(name: Any, overrides: dict[str, Any], folder: Path) -> Any:
    if _is_import_path(name, folder):
        kind = cases.import_object(name, folder)
        if isinstance(kind, type) and issubclass(kind, Study):
            return cases.build(kind, overridden({}, overrides), kind.__name__, folder)
        name, overrides = _constructed(kind, overrides), {}
    if not isinstance(name, Problem):
        return cases.load(cases.case_path(name, folder), overrides)
    if overrides and not isinstance(name, Study):
        raise InputError("set and sweep need a case or a class, not a Problem that is already made")
    return cases.varied(name, overrides) if overrides else name


def _scenario(
    entry: CaseEntry, swept: dict[str, Any], methods: list[Method], folder: Path
) -> Scenario:
    problem = _problem(entry.name, entry.set | swept, folder)
    study = problem if isinstance(problem, Study) else None
    base = entry.label or (study.case_name if study else problem.name())
    label = (
        f"{base} ({', '.join(f'{key}={plain(value)}' for key, value in swept.items())})"
        if swept
        else base
    )
    for method in methods:
        with located(f"{method.label} on {label}"):
            runner, _ = solving.prepare(problem, method.algorithm, method.settings)
            if runner is not None:
                set_up(runner, problem, 0, 1)
    values = study.case.model_dump(mode="json", exclude_none=True) if study else {}
    deciding = {key: value for key, value in values.items() if key not in _IDLE_KEYS}
    names = study.objectives if study else [f"f{k + 1}" for k in range(problem.n_obj)]
    return Scenario(
        label,
        base,
        swept,
        values,
        {name: study.label(name) if study else name for name in names},
        encoding_of(problem).size,
        solving.exact_obstacle(problem) is None,
        fingerprint(deciding if study and is_library(type(study)) else problem),
        _pickled(problem),
        str(folder.absolute()),
    )


def _pickled(value: Any) -> bytes:
    """With the code of the user's own modules inside, as a worker may not have their files."""
    local = [
        m
        for name, m in list(sys.modules.items())
        if name != "__main__" and name == getattr(m, "__name__", None) and is_local(m)
    ]
    local = [m for m in local if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:  # pickling runs the object's own code
        raise InputError(f"cannot be pickled for a worker ({error})") from error
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)
