"""A campaign's tables and its report."""

import math
from collections.abc import Mapping

import pandas as pd

from railmoo.campaign import plots, statistics
from railmoo.campaign.indicators import REFERENCE_POINT
from railmoo.campaign.plan import Plan
from railmoo.campaign.scoring import Scored
from railmoo.campaign.store import Store
from railmoo.core.text import count
from railmoo.files.writing import csv_bytes, latex_bytes
from railmoo.report.page import Page

MAX_CASES_DRAWN = 12
MAX_ATTAINMENT_RUNS = 101
_AS_LATEX = ("summary", "pairwise", "ranks", "times", "sweep")


def tables_of(scored: list[Scored]) -> dict[str, pd.DataFrame]:
    runs = pd.concat([each.runs for each in scored], ignore_index=True)
    summary = statistics.medians(runs)
    seconds = summary[summary["indicator"] == "seconds"][["case", "algorithm", "median"]].rename(
        columns={"median": "seconds"}
    )
    exact_seconds = seconds["case"].map(
        {each.scenario.label: each.exact.seconds for each in scored if each.exact}
    )
    convergence = pd.concat([each.convergence for each in scored], ignore_index=True)
    tables = {
        "runs": runs,
        "summary": summary,
        "pairwise": statistics.pairwise(runs),
        "ranks": statistics.friedman(summary),
        "times": seconds.assign(
            exact_seconds=exact_seconds, times_exact=seconds["seconds"] / exact_seconds
        ),
        "references": pd.DataFrame([row for each in scored for row in each.about_reference()]),
        "convergence": convergence[
            ["case", "algorithm", *convergence.columns.drop(["case", "algorithm"])]
        ],
    }
    if swept := [each for each in scored if each.scenario.swept]:
        tables["sweep"] = _sweep_table(swept)
    return tables


def _sweep_table(swept: list[Scored]) -> pd.DataFrame:
    return pd.DataFrame(
        [{"case": each.scenario.base_label, **each.scenario.swept, **each.chosen} for each in swept]
    )


def report_files(
    plan: Plan, scored: list[Scored], tables: Mapping[str, pd.DataFrame], store: Store
) -> dict[str, bytes]:
    runs, page = tables["runs"], Page(plan.spec.title)
    page.text(
        f"{count(len(runs), 'run')}: {count(len(scored), 'case')}, "
        f"{count(len(plan.methods), 'algorithm')} "
        f"and {count(len(plan.spec.seeds), 'seed')}.",
        style="lead",
    )
    if len(failed := runs[runs["status"] == "failed"]):
        page.text(
            f"Failed runs: {len(failed):,}. They score worst, and running the campaign "
            "again retries them.",
            style="warning",
        )
        page.table(failed[["case", "algorithm", "seed", "message"]], folded_under="The failed runs")
    page.heading("Ranks across cases")
    page.table(tables["ranks"])
    page.heading("How runs are measured")
    page.text(
        "A run's front is that of every plan it evaluated. It is measured against the "
        "exact front where there is "
        "one, and otherwise against the front pooled from all of a case's runs. "
        "Objectives are scaled so that the "
        "reference front runs from 0 to 1, and the hypervolume's reference point is "
        f"{REFERENCE_POINT}. "
        "Medians come with 95% intervals. In the tests, a12 is how often a run of the "
        "first beats one of the second."
    )
    page.table(tables["references"])
    _sweeps(page, plan, scored)
    for number, each in enumerate(scored[:MAX_CASES_DRAWN], start=1):
        _case(page, f"case{number}", plan, each, tables, store)
    if len(scored) > MAX_CASES_DRAWN:
        page.text(
            f"Only the first {MAX_CASES_DRAWN} cases are drawn. The CSV files have them all.",
            style="warning",
        )
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()}
    return (
        page.files()
        | files
        | {f"{name}.tex": latex_bytes(tables[name]) for name in _AS_LATEX if name in tables}
    )


def _sweeps(page: Page, plan: Plan, scored: list[Scored]) -> None:
    bases = dict.fromkeys(each.scenario.base_label for each in scored if each.scenario.swept)
    for number, base in enumerate(bases, start=1):
        group = [
            each for each in scored if each.scenario.base_label == base and each.scenario.swept
        ]
        table, keys = _sweep_table(group), list(group[0].scenario.swept)
        page.heading(f"The {plan.spec.rule} plan as {base} is swept")
        if figures := [name for name in table.select_dtypes("number") if name not in keys]:
            page.figure(
                f"sweep{number}",
                plots.sweep(table, keys, list(map(str, figures)), f"The chosen plan: {base}"),
                pdf=True,
            )
        page.table(table.drop(columns="case"))


def _case(
    page: Page,
    name: str,
    plan: Plan,
    scored: Scored,
    tables: Mapping[str, pd.DataFrame],
    store: Store,
) -> None:
    scenario = scored.scenario
    summary, tests = (
        tables[key][tables[key]["case"] == scenario.label].drop(columns="case")
        for key in ("summary", "pairwise")
    )
    page.heading(scenario.label)
    page.table(summary[summary["indicator"] == "hypervolume_ratio"], digits=6)
    page.table(summary, folded_under="Every indicator", digits=6)
    if len(tests):
        page.table(tests, folded_under="Pairwise tests")
    page.figure(f"{name}-convergence", plots.convergence(scored), pdf=True)
    page.figure(f"{name}-boxes", plots.boxes(scored), pdf=True)
    if len(scenario.objectives) == 2 and len(scored.reference):
        seeds = plan.spec.seeds[:MAX_ATTAINMENT_RUNS]
        fronts = {
            m.label: [store.objectives(scenario.job(m, seed).key) for seed in seeds]
            for m in plan.methods
        }
        page.figure(f"{name}-attainment", plots.attainment(scored, fronts), pdf=True)
    enumerated = scored.exact is not None and scored.exact.evaluations == scenario.size
    page.figure(
        f"{name}-times",
        plots.times(scored, "Enumeration" if enumerated else "Exact method"),
        pdf=True,
    )
    if scored.exact and scenario.size and not enumerated:
        page.text(
            f"Enumeration would have to try about 10^{int(math.log10(scenario.size))} plans, "
            "so the line is the study's own exact method."
        )
