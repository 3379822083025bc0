"""Write the results folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from railmoo.cases import bundled_cases, load
from railmoo.core.front import Progress
from railmoo.core.text import plain, show
from railmoo.files.folders import check_folder, write_folder
from railmoo.files.writing import csv_bytes
from railmoo.report.canvas import image
from railmoo.report.fronts import front_figure
from railmoo.reproduce import algorithms, papers
from railmoo.solving.result import Result, choice_of, plot_fronts
from railmoo.solving.solve import solve

_DIGITS = 10
_DRAWN = ("ultrasonic", "geometry-calendar", "reschedule", "crew")
_PAPERS = {
    "ultrasonic": "Podofillini, Zio and Vatn (2006)",
    "tamping": "Bressi, Santos and Losa (2021)",
    "geometry": "Arasteh khouy et al. (2014)",
    "reschedule": "Osman and Kaewunruen (2018)",
    "crew": "González, Romera, Carretero and Pérez (2006)",
}


def exact_results() -> dict[str, Result]:
    return {
        name: solve(each, "exact")
        for name in bundled_cases()
        if (each := load(name)).case.study in _PAPERS
    }


def deterministic_tables(results: dict[str, Result]) -> dict[str, pd.DataFrame]:
    """The tables that depend on no search, by file name. A front ends with its objectives."""
    fronts = {
        f"front-{case}.csv": each.front.loc[:, : each.objectives[-1]]
        for case, each in results.items()
    }
    return {"papers.csv": papers.comparison(), **fronts}


def reproduce(
    folder: Path, seeds: int, workers: int | None, progress: Progress | None
) -> dict[str, pd.DataFrame]:
    check_folder(folder, "reproduction", ["README.md", "papers.csv", "algorithms.csv"])
    compared, boxes = algorithms.compare(seeds, workers, progress)
    results = exact_results()
    tables = deterministic_tables(results) | {"algorithms.csv": compared}
    figures = {
        f"front-{case}": front_figure(choice_of(results[case], "minmax", None, None))
        for case in _DRAWN
    }
    figures["front-tamping"] = plot_fronts(
        {case: each for case, each in results.items() if case.startswith("tamping")}
    )
    line = solve(shown := load("line"), seed=1, settings={"plans": 1})
    maps = {"line-map": shown.figures(plain(line.choose(), keep_tables=True))["map"]}
    files = {name: csv_bytes(table.map(_shortened)) for name, table in tables.items()}
    files |= {
        f"{name}.png": image(figure)
        for name, figure in (figures | maps | {"algorithms": boxes}).items()
    }
    write_folder(
        folder,
        "reproduction",
        files | {"README.md": _readme(tables, list(figures), seeds).encode()},
    )
    return tables


def _shortened(cell: object) -> object:
    return float(f"{cell:.{_DIGITS}g}") if isinstance(cell, float) else cell


def _markdown(table: pd.DataFrame, digits: int) -> str:
    rows: list[Any] = [
        table.columns,
        ["---"] * table.shape[1],
        *table.itertuples(index=False, name=None),
    ]
    return "\n".join(f"| {' | '.join(show(cell, digits) for cell in row)} |" for row in rows)


def _readme(tables: dict[str, pd.DataFrame], fronts: list[str], seeds: int) -> str:
    parts = [
        "# Results",
        "`railmoo reproduce` writes this folder. No input was tuned to match a paper, except the "
        "follow-up of `ultrasonic-published`, which its paper does not give.",
        "## Algorithms against the exact fronts",
        f"Medians of {seeds} seeds, with {algorithms.EVALUATIONS:,} evaluations each; "
        "`low` and `high` bound the "
        "hypervolume's median at 95%. The other studies' spaces are small enough for any "
        "search to try in full. "
        "For tamping, all "
        "searches start from the study's "
        "own sampling, which is already near the front: that is why random search does well there. "
        "This budget does not take the paper's weighted GA past its first populations, "
        "so it too is a random search here.",
        "![Box plots of the hypervolume ratio](algorithms.png)",
        _markdown(tables["algorithms.csv"].drop(columns="runs"), 5),
        "## Exact fronts",
        "Each case's is in `front-CASE.csv`.",
        *(f"![{name}]({name}.png)" for name in fronts),
    ]
    for study, rows in tables["papers.csv"].groupby("study", sort=False):
        shown = rows[["figure", "published", "ours"]].assign(
            difference=["" if pd.isna(share) else f"{share:+.1%}" for share in rows["relative"]],
            cause=rows["cause"].mask(
                (rows["cause"] == rows["cause"].shift()) & (rows["cause"] != ""), "As above."
            ),
        )
        parts += [f"## {_PAPERS[str(study)]}", _markdown(shown, 4)]
    return "\n\n".join(parts) + "\n"
