"""What railmoo raises, and the pieces that its messages share."""

import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

ESTIMATE = "This will take about %s."


class InputError(ValueError):
    """Bad input. The message names the file, key or row, and the remedy. Exit status 2.

    Each of `tries` is a list of arguments that, added to the command, would settle it.
    """

    def __init__(self, message: str = "", tries: Iterable[list[str]] = ()) -> None:
        super().__init__(message)
        self.tries = [arguments for arguments in tries if arguments]


class SharesError(InputError):
    """Shares that should sum to 1 do not."""


class NoFeasiblePlanError(ValueError):
    """No plan meets the constraints. The message names them and the nearest plan. Exit status 3."""


class RailmooWarning(UserWarning):
    """The work went on, but the user should know how."""


def warn(message: str) -> None:
    warnings.warn(message, RailmooWarning, stacklevel=3)


def announce_if_long(seconds: float) -> None:
    """Say beforehand that work will take about a minute or more."""
    if seconds > 45:
        span = f"{seconds / 3600:.1f} hours" if seconds > 7200 else f"{round(seconds / 60)} minutes"
        words = "a minute" if seconds < 90 else span
        logging.getLogger("railmoo").info(ESTIMATE, words)


def suggest(name: object, known: Iterable[object]) -> str:
    """The remedy for an unknown name: the nearest known one, or the first few.

    >>> suggest("per_yaer", ["per_year", "miss"])
    "did you mean 'per_year'?"
    """
    names = [str(each) for each in known]
    by_folded = {each.casefold(): each for each in names}
    if nearest := difflib.get_close_matches(str(name).casefold(), by_folded, n=1):
        return f"did you mean {by_folded[nearest[0]]!r}?"
    if not names:
        return "there are none to choose from"
    return f"use one of: {', '.join(names[:15])}{', ...' if len(names) > 15 else ''}"


def require_known(kind: str, name: object, known: Iterable[object]) -> None:
    names = list(known)
    if name not in names:
        raise InputError(f"unknown {kind} {name!r}; {suggest(name, names)}")


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where`, a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.args = (f"{where}: {error}",)
        raise
