"""compare and next: what single studies offer beyond a front."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from railmoo.cli import options, terminal
from railmoo.errors import InputError


@options.reads_tables
def compare(
    reading: options.Reading,
    case: options.Case,
    schedule: Annotated[
        Path, Argument(metavar="SCHEDULE", help="A table of trips: name, date, arcs.")
    ],
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Value another schedule against that of a reschedule case."""
    problem = _load(case, overrides, "reschedule")
    figures = problem.compare(schedule, **reading)
    if as_json:
        terminal.emit(figures)
    else:
        terminal.figures({problem.label(name): value for name, value in figures.items()}, "Change")


@options.reads_tables
def next_(
    reading: options.Reading,
    case: options.Case,
    history: Annotated[
        Path, Argument(metavar="HISTORY", help="A table: period, section, state, maintained.")
    ],
    crews: Annotated[int, Option(metavar="N", help="How many crews can go out.")] = 1,
    threshold: Annotated[
        float, Option(metavar="X", help="The least expected saving for a visit.")
    ] = 0,
    overrides: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Say where the crews of a crew case should go now."""
    advice = _load(case, overrides, "crew").advise(history, crews, threshold, **reading)
    if as_json:
        terminal.emit(advice._asdict())
        return
    terminal.say(
        "Maintain next: "
        f"{'; '.join(advice.sections) or 'nothing, as no visit reaches the threshold'}",
        "Belief: " + ", ".join(f"{speed} {share:.1%}" for speed, share in advice.belief.items()),
        "",
    )
    terminal.table(advice.savings.head(15))


def _load(case: str, overrides: list[str] | None, study: str) -> Any:
    problem = options.load(case, overrides)
    if problem.case.study != study:
        raise InputError(f"{case}: this command needs a {study} case; see railmoo init {study} DIR")
    return problem
