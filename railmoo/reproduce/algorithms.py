"""Every search against the exact front, on the cases that are too large to exhaust."""

from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from railmoo.algorithms.registry import ALGORITHMS, EXACT
from railmoo.campaign.run import run_campaign
from railmoo.core.front import Progress
from railmoo.report.canvas import box_plot, panels

CASES = ("ultrasonic", "ultrasonic-published", "tamping-75", "tamping-95")
EVALUATIONS = 5000


def compare(
    seeds: int, workers: int | None, progress: Progress | None
) -> tuple[pd.DataFrame, Figure]:
    """Median indicators by case and algorithm, and box plots of the hypervolume."""
    presets = [
        {"name": name, "label": f"{name}, paper", "settings": {"preset": "paper"}}
        for name in ("archive-ga", "weighted-ga")
    ]
    runs, summaries = [], []
    for case in CASES:
        algorithms: list[Any] = [*(name for name in ALGORITHMS if name not in EXACT), *presets]
        campaign = {
            "cases": [case],
            "algorithms": algorithms,
            "seeds": seeds,
            "evaluations": EVALUATIONS,
        }
        with TemporaryDirectory() as folder:
            done = run_campaign(campaign, folder, workers=workers, progress=progress)
        runs.append(done.runs)
        summaries.append(done.tables["summary"])
    summary = pd.concat(summaries).set_index(["indicator", "case", "algorithm"])
    volume: Any = summary.loc["hypervolume_ratio"]
    table = volume[["runs", "median", "low", "high"]].rename(
        columns={"median": "hypervolume_ratio"}
    )
    table = table.assign(
        **{name: summary.loc[name]["median"] for name in ("igd_plus", "front_share")}
    )
    with panels(2, 2, (10, 7)) as (figure, grid):
        for axes, case, each in zip(grid, CASES, runs, strict=False):
            box_plot(
                axes,
                {
                    str(name): ratios
                    for name, ratios in each.groupby("algorithm")["hypervolume_ratio"]
                },
                one_colour=True,
            )
            axes.set(title=case, xlabel="Hypervolume ratio")
            axes.locator_params(axis="x", nbins=4)
    return table.reset_index(), figure
