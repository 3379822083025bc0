"""What is recorded about an algorithm: its settings, and its operators with theirs."""

from typing import Any

import numpy as np
from pymoo.core.variable import Variable

from railmoo.algorithms.base import ArrayAlgorithm
from railmoo.core.encoding import Encoding

_STATE = {"seed", "verbose", "save_history", "is_initialized", "return_least_infeasible", "name"}
_ROLES = ("sampling", "selection", "crossover", "mutation", "repair", "survival")


def settings_of(algorithm: Any) -> dict[str, Any]:
    """Ours in full. Of any other algorithm, the plain numbers and words that it holds."""
    if isinstance(algorithm, ArrayAlgorithm):
        return {"preset": algorithm.preset, **algorithm.settings.model_dump()}
    return _plain_attributes(algorithm)


def operators_of(algorithm: Any, encoding: Encoding) -> dict[str, dict[str, Any]]:
    """By role, each operator's name and settings."""
    if isinstance(algorithm, ArrayAlgorithm):
        used = encoding if algorithm.settings.informed else encoding.plain()
        return {
            role: {"name": algorithm.variation.get(role, f"{type(used).__name__}.{method}")}
            for role, method in zip(
                ("sampling", "crossover", "mutation", "repair"),
                ("sample", "cross", "mutate", "repair"),
                strict=True,
            )
        }
    holders = [getattr(algorithm, part, None) for part in ("mating", "initialization")]
    found = {}
    for role in _ROLES:
        held = (getattr(holder, role, None) for holder in (*holders, algorithm))
        if (operator := next((each for each in held if each is not None), None)) is not None:
            settings = {} if isinstance(operator, np.ndarray) else _plain_attributes(operator)
            found[role] = {"name": type(operator).__name__, **settings}
    return found


def _plain_attributes(thing: Any) -> dict[str, Any]:
    held = getattr(thing, "__dict__", {}).items()
    values = {key: value.value if isinstance(value, Variable) else value for key, value in held}
    return {
        key: value
        for key, value in values.items()
        if isinstance(value, int | float | str) and key not in _STATE and not key.startswith("_")
    }
