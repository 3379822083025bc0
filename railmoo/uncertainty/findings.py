"""What an uncertainty analysis finds."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from railmoo.core.study import Study


@dataclass(eq=False)
class Findings:
    plan: dict[str, Any]
    """The plan that the intervals and indices are of."""
    within_caps_share: float
    """The share of draws in which that plan is feasible and within the caps."""
    intervals: pd.DataFrame
    sobol: pd.DataFrame
    plans: pd.DataFrame = field(repr=False)
    """The front, and how often each plan is chosen, feasible and within the caps."""
    samples: pd.DataFrame = field(repr=False)
    """Each draw, and the plan's objectives under it."""
    settings: dict[str, Any] = field(repr=False)
    problem: Study[Any] = field(repr=False)
