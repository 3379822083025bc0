"""Read measurements and tampings, long or wide, into one tidy order."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from railmoo.core.text import count
from railmoo.errors import InputError, located, suggest
from railmoo.files.headers import MILLIMETRES, Column
from railmoo.files.reading import Source, read_table
from railmoo.files.tables import Table
from railmoo.fitting.degradation.options import DegradationOptions

_SECTION = Column("section", ["section id", "section name", "segment", "segment id"])
_DATES = ["measurement date", "inspection date", "measured", "datum"]
_VALUES = ["alignment", "vertical alignment", "horizontal alignment", "va", "ha", "measurement"]
_VALUE = Column("value", _VALUES, required=False, units=MILLIMETRES)
_MEASUREMENTS = [
    _SECTION,
    Column("date", _DATES, required=False),
    _VALUE,
    Column("tamped", ["tamping", "tamp", "is tamped"], required=False),
    Column("last_tamped", ["last tamping", "tamping date", "tamped on"], required=False),
]
_TAMPINGS = [
    _SECTION,
    Column("date", ["tamping date", "tamped on", "datum"]),
    Column("tamped", required=False),
]
_MAX_MM = 10_000


class History(NamedTuple):
    """Sections are numbered in order of name, and days count from 1970."""

    name: str
    measurements: pd.DataFrame
    """section, day, value_mm and the file's row, in order of section and day."""
    tampings: pd.DataFrame | None
    """section and day, or None if there is no record."""


def read_history(
    data: Source, tampings: Source | None, options: DegradationOptions, notes: list[str]
) -> History:
    table = read_table(data, _MEASUREMENTS, options)
    section, names = pd.factorize(table.text("section"), sort=True)
    frame = _long(table, section, notes) if "date" in table else _wide(table, section, notes)
    records = []
    if "tamped" in table and "date" in table:
        records.append(frame.loc[table.flags("tamped"), ["section", "day"]])
    # In a wide table a column called tamped cannot be a flag, as a row has no one date.
    date_columns = ["last_tamped"] if "date" in table else ["last_tamped", "tamped"]
    for column in (name for name in date_columns if name in table):
        dates = table.dates(column, blank_ok=True)
        records.append(
            pd.DataFrame({"section": section, "day": dates.astype(np.int64)})[~np.isnat(dates)]
        )
    if tampings is not None:
        records.append(_tampings(tampings, names, options, notes))
    if empty := frame["value_mm"].isna().sum():
        first = frame.loc[frame["value_mm"].isna(), "row"].iloc[0]
        notes.append(
            f"Cells without a value: {empty:,}, the first in row {first}. They are not "
            "measurements."
        )
    frame = frame.dropna(subset="value_mm").sort_values(
        ["section", "day"], kind="stable", ignore_index=True
    )
    if frame.empty:
        raise InputError(f"{table.name}: holds no values; check the columns")
    recorded = pd.concat(records).drop_duplicates() if records else None
    return History(table.name, _one_a_day(frame, table.name, names, options, notes), recorded)


def _values(table: Table, position: int) -> Any:
    table.adopt(position, _VALUE)
    column = _VALUE.name
    values = table.numbers(column, blank_ok=True)
    table.require(~(values < 0), column, "is negative; give the size of the deviation")
    table.require(~(values > _MAX_MM), column, f"is past the limit of {_MAX_MM:,} mm; correct it")
    return values.round(9)


def _long(table: Table, section: Any, notes: list[str]) -> pd.DataFrame:
    table.demand("value")
    notes += table.unused_note()
    day = table.dates("date").astype(np.int64)
    return pd.DataFrame(
        {
            "section": section,
            "day": day,
            "value_mm": _values(table, table.position("value")),
            "row": table.rows,
        }
    )


def _wide(table: Table, section: Any, notes: list[str]) -> pd.DataFrame:
    unused = table.unused()
    # A header that looks at all like a date must be one, or a mistyped date would be passed over.
    dated = [at for at in unused if sum(map(str.isdigit, table.header[at])) >= 3]
    if "value" in table or not dated:
        table.demand("date")
    dated += [at for at in unused if not table.header[at] and table.text(at, blank_ok=True).any()]
    if others := [table.header[at] for at in unused if at not in dated and table.header[at]]:
        notes.append(f"These columns are not dates and were not used: {', '.join(others)}.")
    days = table.header_dates(dated).astype(np.int64)
    return pd.DataFrame(
        {
            "section": np.tile(section, len(dated)),
            "day": np.repeat(days, len(table)),
            "value_mm": np.concatenate([_values(table, at) for at in dated]),
            "row": np.tile(table.rows, len(dated)),
        }
    )


def _tampings(
    source: Source, names: Any, options: DegradationOptions, notes: list[str]
) -> pd.DataFrame:
    """The measurements' own column names serve here too, if this table has them."""
    mapped = options.columns
    wanted = [replace(c, aliases=[mapped.get(c.name, c.name), *c.aliases]) for c in _TAMPINGS]
    own = {"columns": options.tampings_columns, "sheet": options.tampings_sheet}
    with located("tampings (its options are --tampings-column and --tampings-sheet)"):
        table = read_table(source, wanted, options.model_copy(update=own))
    written = table.text("section")
    section = pd.Index(names).get_indexer(pd.Index(written))
    if (section < 0).all():
        table.fail(
            0,
            "section",
            "is not among the measured sections, nor is any other; "
            f"{suggest(written[0], names[:1000])}",
        )
    if (section < 0).any():
        first = section.argmin()
        notes.append(
            f"Tampings of sections without measurements: {(section < 0).sum():,}, the first "
            f"{written[first]!r} in row {table.rows[first]} of {table.name}. They were not used."
        )
    known = (section >= 0) & (table.flags("tamped") if "tamped" in table else True)
    return pd.DataFrame(
        {"section": section[known], "day": table.dates("date")[known].astype(np.int64)}
    )


def _one_a_day(
    frame: pd.DataFrame, name: str, names: Any, options: DegradationOptions, notes: list[str]
) -> pd.DataFrame:
    again = frame.duplicated(["section", "day"])
    if not again.any():
        return frame
    differs = again & (frame["value_mm"].diff() != 0)
    if differs.any() and options.duplicates == "refuse":
        at = int(differs.argmax())
        first, second = frame.iloc[at - 1 : at + 1].to_dict("records")
        raise InputError(
            f"{name}, rows {first['row']} and {second['row']}: section "
            f"{names[first['section']]!r} has two values "
            f"on {np.datetime64(first['day'], 'D')}, {first['value_mm']:g} and "
            f"{second['value_mm']:g}; "
            "remove one, or use --duplicates max or --duplicates mean"
        )
    how = options.duplicates if differs.any() else "max"
    kept = (
        f"Each day's {how} was taken"
        if differs.any()
        else "Their values agree, and they count once"
    )
    notes.append(
        f"{count(again.sum(), 'row')} repeat a section and date, the first in row "
        f"{frame['row'][again].iloc[0]}. {kept}."
    )
    return frame.groupby(["section", "day"], as_index=False).agg({"value_mm": how, "row": "first"})
