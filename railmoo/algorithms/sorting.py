"""Non-dominated sorting and crowding, compiled.

Rows are taken in lexical order, so that none can dominate one before it. Each then finds its rank
by bisection over the ranks so far (Zhang, Tian, Cheng and Jin 2015). With two objectives only a
rank's latest row need be compared, which makes the sort O(n log n).
"""

import numpy as np

from railmoo.core.arrays import Floats, Ints
from railmoo.core.compiled import helper, kernel

_RUN = 8  # rows that are sorted by insertion before the merging starts


def best_first(objectives: Floats, violation: Floats, most: int) -> tuple[Ints, Ints]:
    """The `most` best rows by rank and then by crowding distance, and each row's rank from 0.

    Infeasible rows follow all others, in order of violation.
    """
    return _best_first(np.ascontiguousarray(objectives, dtype=float), violation, most)


@kernel
def _sorted_by(rows: Ints, key: Floats) -> Ints:
    """A stable merge sort of `rows` by `key[row]`. NumPy's takes seconds to compile."""
    size = len(rows)
    rows, spare = rows.copy(), np.empty(size, dtype=np.int64)
    for at in range(size):
        row, place = rows[at], at
        while place % _RUN and key[rows[place - 1]] > key[row]:
            rows[place] = rows[place - 1]
            place -= 1
        rows[place] = row
    width = _RUN
    while width < size:
        for start in range(0, size, 2 * width):
            middle, end = min(start + width, size), min(start + 2 * width, size)
            left, right = start, middle
            for at in range(start, end):
                from_left = right == end or (left < middle and key[rows[left]] <= key[rows[right]])
                spare[at] = rows[left] if from_left else rows[right]
                left, right = left + from_left, right + (not from_left)
        rows, spare, width = spare, rows, 2 * width
    return rows


@helper
def _dominates(columns: Floats, earlier: int, row: int) -> bool:
    """Given that `earlier` comes first in lexical order."""
    differs = columns[0, earlier] != columns[0, row]
    for k in range(1, len(columns)):
        if columns[k, earlier] > columns[k, row]:
            return False
        differs |= columns[k, earlier] != columns[k, row]
    return bool(differs)


@kernel
def _rank(columns: Floats, rows: Ints, rank: Ints) -> int:
    """Fill in the ranks of `rows`, which are in lexical order. Returns how many ranks there are."""
    latest, before, ranks = np.empty(len(rank), np.int64), np.empty(len(rank), np.int64), 0
    for row in rows:
        low, high = 0, ranks
        while low < high:
            middle = (low + high) // 2
            member = latest[middle]
            while member >= 0 and not _dominates(columns, member, row):
                member = before[member] if len(columns) > 2 else -1
            low, high = (middle + 1, high) if member >= 0 else (low, middle)
        before[row] = latest[low] if low < ranks else -1
        rank[row], latest[low], ranks = low, row, max(ranks, low + 1)
    return ranks


@kernel
def _by_crowding(columns: Floats, rows: Ints, crowded: Floats) -> Ints:
    """The rows of one rank, those with the widest gaps around them first."""
    for values in columns:
        rows = _sorted_by(rows, values)
        spread = values[rows[-1]] - values[rows[0]]
        for at in range(1, len(rows) - 1):
            if spread > 0:
                crowded[rows[at]] -= (values[rows[at + 1]] - values[rows[at - 1]]) / spread
        crowded[rows[0]] = crowded[rows[-1]] = -np.inf
    return _sorted_by(rows, crowded)


@kernel
def _best_first(objectives: Floats, violation: Floats, most: int) -> tuple[Ints, Ints]:
    size, width = objectives.shape
    columns, rank = np.empty((width, size)), np.empty(size, dtype=np.int64)
    rows, key = np.empty(size, dtype=np.int64), np.empty(size)
    feasible = 0
    for row in range(size):
        for k in range(width):
            columns[k, row] = objectives[row, k]
        feasible += violation[row] <= 0
        rows[row], key[row] = row, violation[row]
    rows = _sorted_by(rows, key) if feasible < size else rows
    lexical = rows[:feasible]
    for k in range(width - 1, -1, -1):
        lexical = _sorted_by(lexical, columns[k])
    ranks = _rank(columns, lexical, rank)
    for at in range(feasible, size):
        ranks += at > feasible and violation[rows[at]] > violation[rows[at - 1]]
        rank[rows[at]] = ranks
    for at in range(size):
        rows[at] = lexical[at] if at < feasible else rows[at]
        key[at] = rank[at]
    rows, crowded, start = _sorted_by(rows, key), np.zeros(size), 0
    while start < min(most, feasible):
        end = start + 1
        while end < feasible and rank[rows[end]] == rank[rows[start]]:
            end += 1
        for at, row in enumerate(_by_crowding(columns, rows[start:end], crowded)):
            rows[start + at] = row
        start = end
    return rows[:most], rank
