"""How large a table may be."""

from railmoo.errors import InputError

MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
MAX_BYTES = 500_000_000
MAX_WORKBOOK_BYTES = 1_000_000_000  # once unpacked
HEAD_ROWS = 100  # the header is among the first so many


def require_within(size: int, limit: int, what: str, name: object) -> None:
    if size > limit:
        amount = f"{limit / 1e6:g} MB" if what == "bytes" else f"{limit:,} {what}"
        raise InputError(f"{name}: is past the limit of {amount}; split it")
