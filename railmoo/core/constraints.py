"""A study's limits and a case's caps, as pymoo's constraints and in words."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from railmoo.core.arrays import Columns, Floats
from railmoo.core.text import show
from railmoo.errors import located, require_known


class Limit(NamedTuple):
    """The constraint `column <= bound`, set by the case key `key`."""

    key: str
    column: str
    bound: float


def caps_as_limits(caps: Mapping[str, float], sample: Columns) -> list[Limit]:
    """`sample` holds the columns and figures of any plan."""
    arrays = {name: np.asarray(values) for name, values in sample.items()}
    numeric = [name for name, v in arrays.items() if v.ndim == 1 and v.dtype.kind in "iuf"]
    with located("caps"):
        for column in caps:
            require_known("column", column, numeric)
    return [Limit(f"caps.{column}", column, cap) for column, cap in caps.items()]


def excess(limits: Sequence[Limit], figures: Columns, plans: int) -> Floats:
    """By what share of its bound each plan passes each limit."""
    shares = np.empty((plans, len(limits)))
    for index, (_, column, bound) in enumerate(limits):
        shares[:, index] = (figures[column] - bound) / (abs(bound) or 1.0)
    shares[np.isnan(shares)] = 1.0  # a plan without the figure does not meet its cap
    return shares


def broken(limits: Sequence[Limit], plan: Mapping[str, Any]) -> list[str]:
    return [
        f"{key} ({column} is {show(plan[column], 8)}, and may be at most {show(float(bound), 8)})"
        for key, column, bound in limits
        if plan[column] is None or plan[column] > bound
    ]
