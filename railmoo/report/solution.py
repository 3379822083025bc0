"""The report on a solved case."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from railmoo.core.text import plain
from railmoo.files.writing import csv_bytes
from railmoo.report.choice import Choice, how_found
from railmoo.report.fronts import front_figure
from railmoo.report.page import Page


def solution_files(choice: Choice, run: Mapping[str, Any]) -> dict[str, bytes]:
    """report.html, its figures, and the study's tables about the chosen plan."""
    problem, case = choice.problem, dict(run["case"])
    page = Page(case.get("title") or run["name"])
    page.text(choice.sentence(), style="lead")
    page.text(f"{how_found(run)} The {choice.rule} rule chose this one.")
    page.text(*choice.notes(), style="warning")
    page.figure("front", front_figure(choice))
    page.table(choice.comparison())
    tables = problem.tables(choice.plan) if problem else {}
    if choice.baselines:
        tables["baselines"] = pd.DataFrame(
            [{"baseline": name, **plain(plan)} for name, plan in choice.baselines.items()]
        )
    figures = problem.figures(choice.plan) if problem else {}
    if tables or figures:
        page.heading("The chosen plan")
    for name, figure in figures.items():
        page.figure(name, figure)
    for name, table in tables.items():
        page.table(table, folded_under=f"{name}.csv")
    if assumptions := case.pop("assumptions", []):
        page.heading("Assumptions")
        page.text(*assumptions)
    page.heading("Details")
    page.table(choice.front.rename(columns=choice.label), folded_under="Every plan on the front")
    page.values(case, folded_under="The case")
    ran = {key: run[key] for key in ("algorithm", "settings", "seed", "evaluations", "versions")}
    ruled = {key: run["choice"][key] for key in ("rule", "weights", "caps")}
    page.values(ran | ruled, folded_under="The run")
    return page.files() | {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
