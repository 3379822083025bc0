"""A campaign's algorithms, each with the key by which its stored runs are found."""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from railmoo import cases
from railmoo.algorithms.base import ArrayAlgorithm
from railmoo.algorithms.registry import EXACT, SEARCHES
from railmoo.campaign.fingerprint import fingerprint
from railmoo.campaign.own_code import constructed, is_import_path, pickled
from railmoo.campaign.spec import (
    AlgorithmEntry,
    Spec,
)
from railmoo.core.operators import operators
from railmoo.errors import InputError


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
    fronts: str | None = None
    """The pattern of its files, if its runs were made elsewhere."""


def _imported_method(entry: AlgorithmEntry, spec: Spec) -> Method:
    if entry.name is not None or entry.settings or not entry.label:
        raise InputError("fronts: goes with a label, and with no name or settings")
    if len(spec.seeds) > 1 and "{seed}" not in str(entry.fronts):
        raise InputError("fronts: needs {seed} in its path, as each run has a file of its own")
    about = {"name": "imported", "fronts": entry.fronts}
    evaluations = entry.evaluations or spec.evaluations
    return Method(entry.label, None, {}, evaluations, about, "", b"", fronts=entry.fronts)


def method_of(entry: AlgorithmEntry, spec: Spec, folder: Path) -> Method:
    if entry.fronts:
        return _imported_method(entry, spec)
    if entry.name is None:
        raise InputError("name: is missing; give it, or `fronts` for runs that were made elsewhere")
    algorithm, settings, label = entry.name, entry.settings, entry.label
    if imported := is_import_path(algorithm, folder):
        algorithm = cases.import_object(algorithm, folder)
        label = label or entry.name.partition(":")[2]
    if isinstance(algorithm, type) or (imported and callable(algorithm)):
        keywords = (operators(informed=spec.informed) if entry.operators else {}) | settings
        algorithm, settings = constructed(algorithm, keywords), {}
    elif entry.operators:
        raise InputError("operators: goes with a class; named algorithms and objects have theirs")
    name = algorithm if isinstance(algorithm, str) else type(algorithm).__name__
    if not spec.informed and isinstance(algorithm, str) and name in SEARCHES:
        settings = {"informed": False} | settings
    elif not spec.informed and isinstance(algorithm, ArrayAlgorithm):
        algorithm = copy.deepcopy(algorithm)
        algorithm.settings = algorithm.settings.model_copy(update={"informed": False})
    newest = _newest_revision(algorithm)
    revision = entry.revision or newest
    if revision > newest:
        raise InputError(f"revision: the newest of {name} is {newest}")
    identity = (
        (entry.key, entry.settings, *([] if spec.informed else [False])) if entry.key else algorithm
    )
    return Method(
        label or name,
        algorithm,
        settings,
        None
        if isinstance(algorithm, str) and name in EXACT
        else entry.evaluations or spec.evaluations,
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
