"""`fit quality`: the indices of Arasteh khouy et al. (2014), Eqs. 1 to 3 and Table 1.

sigma_H   the standard deviation of the level, averaged over both rails
sigma_S   that of the cant error, plus that of the high rail's lateral error
Q         150 - 100 (sigma_H / its limit + 2 sigma_S / its limit) / 3
K         the percentage of the length that is within both limits
"""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from railmoo.core.parameters import (
    Invalid,
    Name,
    Positive,
    Row,
    Section,
    require_distinct,
    validate,
)
from railmoo.core.text import count, plain
from railmoo.errors import InputError
from railmoo.files.case_files import BUNDLED, resolve
from railmoo.files.reading import Source
from railmoo.fitting.fit import Fit, remembers_inputs
from railmoo.fitting.quality.recording import SIGNALS, WAVELENGTHS_M, QualityOptions, read_recording

_LEVELS = SIGNALS[:3]


class TrackClass(Row):
    track_class: Name
    sigma_h_limit_mm: Positive
    sigma_s_limit_mm: Positive
    b_limit_mm: Positive
    c_limit_mm: Positive


class _Classes(Section):
    classes: Annotated[list[TrackClass], Field(min_length=1)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_distinct((each.track_class.casefold() for each in self.classes), "classes")
        for row, each in enumerate(self.classes):
            if each.c_limit_mm < each.b_limit_mm:
                raise Invalid("classes", row, "c_limit_mm", reason="must not be below b_limit_mm")
        return self


@remembers_inputs
def fit_quality(data: Source, *, classes: Source | None = None, **options: Any) -> Fit:
    """Standard deviations, Q- and K-values and faults from a recording.

    The table `sections` of the result is one that `fit_degradation` reads.

    Parameters
    ----------
    data : a file or DataFrame of `chainage` and `level`, or `level_left` and `level_right`; perhaps
        with `cant`, `lateral`, `date`, `line` and `track_class`.
    classes : a table of limits by track class, in place of the paper's.
    options : those of the command, with underscores. docs/own-data.md lists them.
    """
    chosen = validate(QualityOptions, plain(options, keep_nan=True))
    source = BUNDLED / "track-classes.csv" if classes is None else classes
    limits = pd.DataFrame(map(dict, resolve(_Classes, {"classes": source}, Path()).classes))
    notes: list[str] = []
    warnings: list[str] = []
    points = read_recording(data, chosen, limits["track_class"].tolist(), notes, warnings)
    points["peak"] = points[points.columns.intersection(_LEVELS)].abs().max(axis=1)
    if "level" not in points:
        rails = points[[name for name in _LEVELS[1:] if name in points]]
        points["level"] = rails.mean(axis=1, skipna=False)
    points["start_m"] = np.floor(points["chainage_m"] / chosen.section_m) * chosen.section_m

    faults = _faults(points, limits)
    sections = _sections(points, faults, limits, chosen, warnings)
    kept = (sections["coverage"] >= chosen.min_coverage) & sections["value_mm"].notna()
    if not kept.any():
        raise InputError(
            f"no section of {chosen.section_m:g} m is {chosen.min_coverage:.0%} recorded; "
            "lower --section-m or --min-coverage"
        )
    if not kept.all():
        warnings.append(
            f"Sections with under {chosen.min_coverage:.0%} of their points: "
            f"{(~kept).sum():,}. They are in skipped.csv, and count only for faults."
        )
    if sections["date"].isna().all():
        warnings.append(
            "The recording has no date, and `fit degradation` needs one. Use --date, or "
            "add a column."
        )
    if not chosen.band_pass:
        band = "{} to {} m".format(*WAVELENGTHS_M)
        notes.append(
            f"The signals are taken to hold only waves of {band}. If not, use --band-pass."
        )
    runs = _runs(sections[kept], faults)
    tables = {
        "sections": sections[kept].reset_index(drop=True),
        "runs": runs,
        "faults": faults.drop(columns=["run", "start_m"]),
    }
    tables |= {} if kept.all() else {"skipped": sections[~kept]}
    tables = {name: table.drop(columns="run", errors="ignore") for name, table in tables.items()}
    kinds = faults["kind"].value_counts()
    notes.insert(
        0,
        f"{count(len(points), 'point')} give {count(kept.sum(), 'section')} of "
        f"{chosen.section_m:g} m, with "
        f"{count(kinds.get('B', 0), 'B-fault')} and {count(kinds.get('C', 0), 'C-fault')}.",
    )

    def illustrate(page: Any) -> None:
        from railmoo.fitting.quality.plots import along_the_line

        page.table(tables["runs"])
        page.figure("quality", along_the_line(tables["sections"], limits))
        for name in ("sections", "faults"):
            page.table(tables[name], folded_under=f"{name}.csv")

    summary = {
        "points": len(points),
        "runs": tables["runs"],
        "sections": tables["sections"],
    }
    return Fit(
        "Track quality", plain(summary), tables, notes, warnings, None, illustrate, "quality"
    )


def _faults(points: pd.DataFrame, classes: pd.DataFrame) -> pd.DataFrame:
    """Each unbroken stretch of level past the B limit. Past the C limit, it is a C-fault."""
    past_b, past_c = (
        points["peak"] > classes[f"{kind}_limit_mm"].to_numpy()[points["grade"]] for kind in "bc"
    )
    number = (past_b & ~(past_b.shift(fill_value=False) & (points["stretch"].diff() == 0))).cumsum()
    by_fault = points.assign(past_c=past_c)[past_b].groupby(number[past_b])
    faults = by_fault[["run", "start_m", "line", "date", "chainage_m"]].first()
    return faults.assign(
        length_m=by_fault["spacing_m"].sum(),
        peak_mm=by_fault["peak"].max(),
        kind=np.where(by_fault["past_c"].any(), "C", "B"),
    ).reset_index(drop=True)


def _sections(
    points: pd.DataFrame,
    faults: pd.DataFrame,
    classes: pd.DataFrame,
    options: QualityOptions,
    warnings: list[str],
) -> pd.DataFrame:
    """Where a section spans two classes, the one with the stricter limit on level counts."""
    strictness = classes["sigma_h_limit_mm"].argsort(kind="stable").to_numpy()
    groups = points.assign(rank=strictness.argsort()[points["grade"]]).groupby(["run", "start_m"])
    table = groups[["line", "date"]].first()
    limits = classes.iloc[strictness[groups["rank"].min()]].set_axis(table.index)
    sigma_h, sigma_s = groups["level"].std(), pd.Series(np.nan, table.index)
    if "cant" in points and "lateral" in points:
        enough = (
            groups[["cant", "lateral"]].count().min(axis=1) * groups["spacing_m"].first()
            >= options.min_coverage * options.section_m
        )
        sigma_s = (groups["cant"].std() + groups["lateral"].std()).where(enough)
    if sigma_s.isna().all():
        warnings.append(
            "Without both cant and lateral there is no sigma_S and no Q-value, and the "
            "K-value rests on level alone."
        )
    if not options.band_pass and (groups["level"].mean().abs() > sigma_h).mean() > 0.2:
        warnings.append(
            "The level does not centre on 0, so it may hold long waves. Consider --band-pass."
        )
    of_h, of_s = sigma_h / limits["sigma_h_limit_mm"], sigma_s / limits["sigma_s_limit_mm"]
    table = table.assign(
        value_mm=sigma_h,
        sigma_s_mm=sigma_s,
        q_value=150 - 100 * (of_h + 2 * of_s) / 3,
        within_limits=(of_h <= 1) & ~(of_s > 1),
        **{
            f"{kind.lower()}_faults": faults[faults["kind"] == kind]
            .groupby(["run", "start_m"])
            .size()
            .reindex(table.index, fill_value=0)
            for kind in "BC"
        },
        track_class=limits["track_class"],
        coverage=(groups["level"].count() * groups["spacing_m"].first() / options.section_m).clip(
            upper=1
        ),
    ).reset_index()
    names = [
        f"{line} {start:.10g} to {start + options.section_m:.10g} m".strip()
        for line, start in zip(table["line"], table["start_m"], strict=True)
    ]
    table.insert(0, "section", names)
    return table


def _runs(sections: pd.DataFrame, faults: pd.DataFrame) -> pd.DataFrame:
    """The figures of each line on each date. Sections count by how much of them is recorded."""
    groups = sections.assign(within=sections["within_limits"] * sections["coverage"]).groupby("run")
    runs = groups[["line", "date"]].first()
    kinds = pd.crosstab(faults["run"], faults["kind"]).reindex(
        index=runs.index, columns=["B", "C"], fill_value=0
    )
    return runs.assign(
        sections=groups.size(),
        k_value=100 * groups["within"].sum() / groups["coverage"].sum(),
        mean_q_value=groups["q_value"].mean(),
        b_faults=kinds["B"],
        c_faults=kinds["C"],
    ).reset_index(drop=True)
