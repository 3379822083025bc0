"""One run, in whichever process is given it."""

import pickle
import random
import sys
import threading
import time
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numba
import numpy as np

from railmoo.algorithms.search import Outcome
from railmoo.core.arrays import Floats
from railmoo.core.study import Study
from railmoo.files.writing import csv_bytes
from railmoo.solving import solve as solving
from railmoo.solving.result import versions

if TYPE_CHECKING:
    from railmoo.campaign.plan import Job

_ONE_AT_A_TIME = threading.Lock()  # on a worker with threads: runs share the global generators
_warmed: set[str] = set()


class Record(NamedTuple):
    key: str
    status: str
    """ok, infeasible (an empty front) or failed."""
    message: str = ""
    evaluations: int = 0
    seconds: float = 0.0
    versions: str = ""
    objectives: Floats = np.empty((0, 0))
    trace: Floats = np.empty((0, 0))
    """Rows of (evaluations, objectives): the points that had newly joined the front by then."""
    front_csv: bytes = b""


def run_job(job: "Job") -> Record:
    with _ONE_AT_A_TIME:
        try:
            return _run(job)
        except (Exception, SystemExit) as error:  # whatever one run does, the rest go on
            return Record(job.key, "failed", f"{type(error).__name__}: {error}"[:500])


def _run(job: "Job") -> Record:
    if job.folder not in sys.path:
        sys.path.append(job.folder)
    problem, (algorithm, settings) = pickle.loads(job.problem), pickle.loads(job.method)
    numba.set_num_threads(1)
    # For a user's algorithm that draws from these and not from its own generator.
    random.seed(job.seed or 0)
    np.random.seed((job.seed or 0) % 2**32)  # noqa: NPY002
    if isinstance(problem, Study) and (warm := type(problem).__qualname__) not in _warmed:
        _warmed.add(warm)  # loading the kernels is no part of a run's time
        problem.tabulate(problem.encoding.sample(1, np.random.default_rng(0)))
    started = time.perf_counter()
    runner, _ = solving.prepare(problem, algorithm, settings)
    outcome = solving.run(problem, algorithm, runner, job.seed, job.evaluations)
    done = Record(
        job.key, "infeasible", "", outcome.evaluations, time.perf_counter() - started, _versions()
    )
    if not len(outcome.front.genes):
        return done
    front_csv = csv_bytes(solving.tabulate(problem, outcome.front)[0])
    return done._replace(
        status="ok", objectives=outcome.front.objectives, trace=_trace(outcome), front_csv=front_csv
    )


@cache
def _versions() -> str:
    installed = versions()
    return ", ".join(f"{name} {installed[name]}" for name in ("railmoo", "pymoo", "numpy"))


def _trace(outcome: Outcome) -> Floats:
    rows, seen = [], set()
    for evaluations, front in [*outcome.trace, (outcome.evaluations, outcome.front.objectives)]:
        points = list(map(tuple, front.tolist()))
        rows += [(evaluations, *point) for point in points if point not in seen]
        seen = set(points)
    return np.array(rows, dtype=float)
