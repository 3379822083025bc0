"""Non-dominated sorting and crowding, compiled.

Rows are taken in lexical order, so that none can dominate one before it. Each then finds its rank
by bisection over the ranks so far (Zhang, Tian, Cheng and Jin 2015). With two objectives only a
rank's latest row need be compared, which makes the sort O(n log n). With three, the ranks are
peeled off one by one, each against a staircase in the last two objectives (Kung, Luccio and
Preparata 1975).
"""

import numpy as np

from railmoo.core.arrays import Floats, Ints
from railmoo.core.compiled import helper, kernel

_RUN = 8  # rows that are put in order by counting before the merging starts


def best_first(objectives: Floats, violation: Floats, most: int) -> tuple[Ints, Ints]:
    """The `most` best rows by rank and then by crowding distance, and each row's rank from 0.

    Infeasible rows follow all others, in order of violation. Unless `most` is 0, rows that are in
    no rank with one of the best may be given too low a rank, though never as low as theirs.
    """
    return _best_first(np.ascontiguousarray(objectives.T, dtype=float), violation, most)


@kernel
def _sort(rows: Ints, key: Floats) -> None:
    """A stable merge sort of `rows` by `key[row]`, in place. NumPy's takes seconds to compile."""
    size = len(rows)
    these, spare = np.empty(size, np.int64), np.empty(size, np.int64)
    keys, spare_keys = np.empty(size), np.empty(size)
    for start in range(0, size, _RUN):  # counting the rows before each needs no branch
        end = min(start + _RUN, size)
        for at in range(start, end):
            spare_keys[at] = key[rows[at]]
        for at in range(start, end):
            place = start
            for other in range(start, end):
                is_tied = (spare_keys[other] == spare_keys[at]) & (other < at)
                place += (spare_keys[other] < spare_keys[at]) | is_tied
            these[place], keys[place] = rows[at], spare_keys[at]
    width = _RUN
    while width < size:
        for start in range(0, size, 2 * width):
            middle, end = min(start + width, size), min(start + 2 * width, size)
            left, right, at = start, middle, start
            while left < middle and right < end:
                from_right = keys[np.uint64(right)] < keys[np.uint64(left)]
                source = np.uint64(left + from_right * (right - left))
                spare[at], spare_keys[at] = these[source], keys[source]
                left, right, at = left + 1 - from_right, right + from_right, at + 1
            rest = left if left < middle else right
            for step in range(end - at):
                spare[at + step], spare_keys[at + step] = these[rest + step], keys[rest + step]
        these, spare, keys, spare_keys, width = spare, these, spare_keys, keys, 2 * width
    for at in range(size):
        rows[at] = these[at]


@helper
def _sort_lexically(rows: Ints, columns: Floats) -> None:
    """By the first objective, and only rows that tie in that by the others."""
    first, start = columns[0], 0
    _sort(rows, first)
    for end in range(1, len(rows) + 1):
        if end == len(rows) or first[rows[end]] != first[rows[start]]:
            for k in range(len(columns) - 1 if end - start > 1 else 0, 0, -1):
                _sort(rows[start:end], columns[k])
            start = end


@helper
def _dominates(columns: Floats, earlier: int, row: int) -> bool:
    """Given that `earlier` comes first in lexical order."""
    differs = columns[0, earlier] != columns[0, row]
    for k in range(1, len(columns)):
        if columns[k, earlier] > columns[k, row]:
            return False
        differs |= columns[k, earlier] != columns[k, row]
    return bool(differs)


@helper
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


@helper
def _peel(columns: Floats, rows: Ints, rank: Ints, enough: int) -> int:
    """As `_rank`, for three objectives. Once `enough` rows have a rank, the rest share the next."""
    left, size, ranks = rows.copy(), len(rows), 0
    seconds, thirds = np.empty(size), np.empty(size)  # the steps: one rises as the other falls
    while size and len(rows) - size < enough:
        steps, staying, latest = 0, 0, -1
        for row in left[:size]:
            second, third, low, high = columns[1, row], columns[2, row], 0, steps
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if seconds[middle] <= second else (low, middle)
            is_covered = low > 0 and thirds[low - 1] <= third
            if is_covered and not _is_equal(columns, latest, row):
                left[staying], rank[row], staying = row, ranks + 1, staying + 1
                continue
            rank[row], latest, past = ranks, row, low
            while past < steps and thirds[past] >= third:
                past += 1
            if past == low:
                for at in range(steps, low, -1):
                    seconds[at], thirds[at] = seconds[at - 1], thirds[at - 1]
            elif past > low + 1:
                for at in range(steps - past):
                    seconds[low + 1 + at] = seconds[past + at]
                    thirds[low + 1 + at] = thirds[past + at]
            seconds[low], thirds[low], steps = second, third, steps + 1 - (past - low)
        size, ranks = staying, ranks + 1
    return ranks + (size > 0)


@helper
def _is_equal(columns: Floats, one: int, other: int) -> bool:
    equal = True
    for k in range(len(columns)):
        equal &= columns[k, one] == columns[k, other]
    return equal


@helper
def _sort_by_crowding(columns: Floats, rows: Ints, crowded: Floats) -> None:
    """The rows of one rank, from lexical order to that of the widest gaps around them."""
    for k in range(len(columns)):
        values = columns[k]
        if k and len(columns) > 2:  # of two objectives, the second falls as the first rises
            _sort(rows, values)
        spread = values[rows[-1]] - values[rows[0]]
        for at in range(1, len(rows) - 1 if spread else 0):
            crowded[rows[at]] -= (values[rows[at + 1]] - values[rows[at - 1]]) / spread
        crowded[rows[0]] = crowded[rows[-1]] = -np.inf
    _sort(rows, crowded)


@kernel
def _best_first(columns: Floats, violation: Floats, most: int) -> tuple[Ints, Ints]:
    size, feasible = len(violation), 0
    rows, rank = np.empty(size, np.int64), np.empty(size, np.int64)
    for row in range(size):
        rows[row] = row
        feasible += violation[row] <= 0
    if feasible < size:
        _sort(rows, violation)
    lexical = rows[:feasible].copy()
    _sort_lexically(lexical, columns)
    if len(columns) == 3:
        ranks = _peel(columns, lexical, rank, most or size)
    else:
        ranks = _rank(columns, lexical, rank)

    ends = np.zeros(ranks + 1, np.int64)  # of each rank, once its rows are in their places
    for row in lexical:
        ends[rank[row] + 1] += 1
    for each in range(ranks):
        ends[each + 1] += ends[each]
    for row in lexical:
        rows[ends[rank[row]]] = row
        ends[rank[row]] += 1
    crowded, start = np.zeros(size), 0
    for end in ends[:ranks]:
        if start < most and end - start > 2:
            _sort_by_crowding(columns, rows[start:end], crowded)
        start = end

    for at in range(feasible, size):
        ranks += at > feasible and violation[rows[at]] > violation[rows[at - 1]]
        rank[rows[at]] = ranks
    return rows[:most], rank
