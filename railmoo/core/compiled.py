"""How numba kernels are compiled, cached and spread over threads.

numba's cache notices a change only in a kernel's own file, so a kernel calls no kernel of another.
"""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from railmoo.core.arrays import Floats

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add only: sums keep their order, so a plan gets the same bits in any batch.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}
_most_threads: ContextVar[int] = ContextVar("most_threads", default=0)


def kernel(function: _Function) -> _Function:
    """Compile on first use, and cache on disk: beside the source, or else in the user's cache."""
    return _cached(function, _OPTIONS)


def lean_kernel(function: _Function) -> _Function:
    """A kernel that makes no arrays, and so need not count references to those that it is given.

    That counting takes most of the time, to run and to compile, where they are many.
    """
    return _cached(function, _OPTIONS | {"_nrt": False})


def _cached(function: _Function, options: dict[str, Any]) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither folder can be written
        return cast(_Function, numba.njit(**options)(function))


def helper(function: _Function) -> _Function:
    """A function that only kernels call. It is compiled into them and cached with them."""
    return cast(
        _Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


def fill_rows(
    function: Callable[..., None], plans: NDArray[Any], *shared: Any, width: int
) -> Floats:
    """Run the kernel `function(plans, *shared, out)`, which fills one row of `out` a plan."""
    out = np.empty((len(plans), width))
    function(np.require(plans, requirements=["C", "W"]), *shared, out)
    return out


def thread_count() -> int:
    """As many as numba would use, without starting its threading library to ask."""
    if _most_threads.get():
        return _most_threads.get()
    try:
        numba.threading_layer()
    except ValueError:  # so nobody has called set_num_threads
        return int(numba.config.NUMBA_NUM_THREADS)
    return int(numba.get_num_threads())


@contextmanager
def threads(count: int) -> Iterator[None]:
    token = _most_threads.set(count)
    try:
        yield
    finally:
        _most_threads.reset(token)


def map_blocks(
    function: Callable[[Any], Floats], rows: NDArray[Any], block_rows: int | None
) -> Floats:
    """`function(rows)`, a block at a time on several threads if there are two blocks.

    Kernels and NumPy release the interpreter, so the work around a kernel runs in parallel too.
    """
    if block_rows is None or len(rows) < 2 * block_rows:
        return function(rows)
    with ThreadPoolExecutor(thread_count()) as pool:
        return np.concatenate(
            list(pool.map(function, np.array_split(rows, len(rows) // block_rows)))
        )


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("railmoo."):
            _announce_once()

    def on_end(self, ended: Any) -> None:
        pass


@cache
def _announce_once() -> None:
    logging.getLogger("railmoo").info(
        "Compiling for this machine. It takes a few seconds, and later runs reuse the result."
    )


event.register("numba:compile", _CompileNotice())
