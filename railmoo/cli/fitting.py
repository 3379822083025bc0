"""fit degradation, fit faults and fit quality."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from railmoo.cli import options, terminal

if TYPE_CHECKING:
    from railmoo.fitting.fit import Fit

app = Typer(
    help="From your own measurements to a case.", no_args_is_help=True, rich_markup_mode=None
)

File = Annotated[Path, Argument(metavar="FILE", help="A CSV, TSV or xlsx table.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The folder to write. [default: out/FILE-fit]")
]


def _text(metavar: str, words: str) -> Any:
    return Option(metavar=metavar, help=words)


@app.command()
def degradation(
    file: File,
    tampings: Annotated[Path | None, _text("FILE", "A table of section and date.")] = None,
    tampings_column: Annotated[
        list[str] | None, _text("NAME=HEADER", "As --column, for that table.")
    ] = None,
    tampings_sheet: Annotated[str | None, _text("NAME", "As --sheet, for that table.")] = None,
    cycle_months: Annotated[
        float | None, _text("N", "The step of the matrices. [default: 3]")
    ] = None,
    bands_mm: Annotated[
        str | None, _text("W|E,E,E", "The bands' width, or all their edges.")
    ] = None,
    drop_mm: Annotated[
        float | None, _text("X", "A larger drop is a tamping. [default: one band]")
    ] = None,
    reliability: Annotated[float | None, _text("P", "To plan at. [default: 0.85]")] = None,
    reliabilities: Annotated[
        str | None, _text("P,P", "To report. [default: 0.75,0.85,0.95]")
    ] = None,
    quantile: Annotated[str | None, _text("HOW", "band, or fitted as in the paper.")] = None,
    alert_mm: Annotated[float | None, _text("X", "Your alert level.")] = None,
    max_mm: Annotated[float | None, _text("X", "Your limit.")] = None,
    duplicates: Annotated[
        str | None, _text("HOW", "Two values on one date: refuse, max or mean.")
    ] = None,
    first_age: Annotated[
        str | None, _text("HOW", "Before any tamping: auto, zero or unknown.")
    ] = None,
    measured: Annotated[
        str | None, _text("WHEN", "On a tamping's date: after or before it.")
    ] = None,
    out: Out = None,
    overrides: options.Set = None,
    column: options.Columns = None,
    encoding: options.Encoding = None,
    day_first: options.DayFirst = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.Json = False,
) -> None:
    """Inspection histories (section, date, value) to a tamping case."""
    given = _given(locals(), "tampings")
    from railmoo.files.case_files import parse_value
    from railmoo.fitting.degradation.fit import fit_degradation

    given["tampings_columns"] = options.pairs(
        given.pop("tampings_column", None), "--tampings-column"
    )
    for name in given.keys() & {"bands_mm", "reliabilities"}:
        given[name] = [parse_value(item) for item in options.listed(given[name])]
    folder = _folder(file, out, "degradation")
    _finish(fit_degradation(file, tampings, **given), "coverage", folder, as_json)


@app.command()
def faults(
    file: File,
    fault: Annotated[
        str | None, _text("KIND", "What the lives end in: safety, c or b. [default: safety]")
    ] = None,
    distribution: Annotated[
        str | None, _text("NAME", "For the case. [default: the best by AIC]")
    ] = None,
    unit: Annotated[str | None, _text("UNIT", "Of the lives: mgt, days, months or years.")] = None,
    mgt_per_year: Annotated[float | None, _text("X", "Your traffic.")] = None,
    confidence: Annotated[float | None, _text("P", "Of the intervals. [default: 0.95]")] = None,
    in_order: Annotated[
        bool, Option("--in-order", help="The rows are in order of events.")
    ] = False,
    out: Out = None,
    overrides: options.Set = None,
    column: options.Columns = None,
    encoding: options.Encoding = None,
    day_first: options.DayFirst = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.Json = False,
) -> None:
    """Lives (lower, upper, count) to a geometry case."""
    given = _given(locals())
    from railmoo.fitting.faults.fit import fit_faults

    folder = _folder(file, out, "faults")
    _finish(fit_faults(file, **given), "fits", folder, as_json)


@app.command()
def quality(
    file: File,
    track_class: Annotated[str | None, _text("NAME", "K2 or K3, if no column gives it.")] = None,
    classes: Annotated[str | None, _text("FILE", "Your own limits by class.")] = None,
    date: Annotated[
        str | None, _text("YYYY-MM-DD", "Of the recording, if no column gives it.")
    ] = None,
    section_m: Annotated[float | None, _text("X", "The sections' length. [default: 200]")] = None,
    min_coverage: Annotated[
        float | None, _text("P", "Skip sections less recorded. [default: 0.5]")
    ] = None,
    band_pass: Annotated[bool, Option("--band-pass", help="Filter to 1 to 25 m first.")] = False,
    out: Out = None,
    column: options.Columns = None,
    encoding: options.Encoding = None,
    day_first: options.DayFirst = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    as_json: options.Json = False,
) -> None:
    """Recordings (chainage, level, cant, lateral) to a table of sections."""
    given = _given(locals())
    from railmoo.fitting.quality.fit import fit_quality

    folder = _folder(file, out, "quality")
    _finish(fit_quality(file, **given), "runs", folder, as_json)


def _given(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """A command's options as the library's keywords, which have the same names."""
    skipped = ("file", "out", "as_json", *others)
    given = {
        key: value for key, value in arguments.items() if value is not None and key not in skipped
    }
    if "overrides" in given:
        given["overrides"] = options.typed_pairs(given["overrides"], "--set")
    return options.reading(given.pop("column", None), **given)


def _folder(file: Path, out: Path | None, task: str) -> Path:
    from railmoo.files.folders import check_folder
    from railmoo.fitting.fit import MARKS

    folder = out or Path("out", f"{file.stem}-fit")
    check_folder(folder, "fit", ["report.html", "fit.json"], mark=MARKS[task])
    return folder


def _finish(fit: "Fit", table: str, folder: Path, as_json: bool) -> None:
    from railmoo.fitting.fit import document

    fit.save(folder)
    if as_json:
        terminal.emit({**document(fit), "folder": folder})
        return
    terminal.say(fit.notes[0], "")
    terminal.table(fit.tables[table].head(20))
    terminal.say("", *(f"- {note}" for note in fit.notes[1:]))
    terminal.say(*(f"Warning: {warning}" for warning in fit.warnings[len(fit.inputs.warnings) :]))
    following = (
        f"solve {folder / 'case.toml'}"
        if fit.case
        else f"fit degradation {folder / 'sections.csv'}"
    )
    terminal.say("", f"Report: {folder / 'report.html'}", f"Next: railmoo {following}")
