"""Compiled crossover and mutation, for genes in a box and for strings of bits.

Each kernel takes a seed that is drawn outside it, and expands that by SplitMix64.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from railmoo.core.arrays import Flags, Floats, Genes, Ints
from railmoo.core.compiled import helper, kernel

_SMALLEST_REAL_STEP = 1e-3  # of a gene's range
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)

Words = NDArray[np.uint64]


def seed_from(rng: Generator) -> int:
    return int(rng.bit_generator.random_raw()) >> 1


@helper
def _mixed(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * _MIXERS[0]
    word = (word ^ (word >> np.uint64(27))) * _MIXERS[1]
    return word ^ (word >> np.uint64(31))


@helper
def _uniform(seed: int, count: int) -> float:
    """The `count`th number of a seed's stream, from 0 up to 1."""
    word = _mixed(np.uint64(seed) + np.uint64(count) * _GOLDEN)
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@helper
def _to_next_success(draw: float, rate: float) -> int:
    """How many trials it takes, so that a rare event needs no draw for each."""
    return 1 + int(min(math.log1p(-draw) / math.log1p(-rate), 1e18)) if rate > 0 else 2**62


@kernel
def cross(
    mothers: Floats, fathers: Floats, lower: Floats, upper: Floats, whole: Flags, seed: int
) -> tuple[Floats, Floats]:
    """Swap half the genes. Real ones are also spread, by simulated binary crossover (index 15)."""
    daughters, sons = np.empty(mothers.shape), np.empty(mothers.shape)
    rows, width = mothers.shape
    for row in range(rows):
        for gene in range(width):
            mother, father = mothers[row, gene], fathers[row, gene]
            both = 2 * _uniform(seed, row * width + gene)
            swap = both >= 1
            draw = both - swap
            spread = 2 * draw if draw < 0.5 else 0.5 / (1 - draw)
            spread = 1.0 if whole[gene] else math.sqrt(math.sqrt(math.sqrt(math.sqrt(spread))))
            middle, half = (
                (mother + father) / 2,
                (mother - father) / 2 * (-spread if swap else spread),
            )
            daughters[row, gene] = min(max(middle + half, lower[gene]), upper[gene])
            sons[row, gene] = min(max(middle - half, lower[gene]), upper[gene])
    return daughters, sons


@kernel
def mutate(genes: Floats, lower: Floats, upper: Floats, whole: Flags, seed: int) -> None:
    """Move one gene a row, on average, by a step of any order of magnitude."""
    width = genes.shape[1]
    rate = min(0.5, 1 / width)
    count, at = 0, _to_next_success(_uniform(seed, 0), rate) - 1
    while at < genes.size:
        row, gene = at // width, at % width
        span, now, size = upper[gene] - lower[gene], genes[row, gene], _uniform(seed, count + 1)
        step = math.floor((span + 1) ** size) if whole[gene] else span * _SMALLEST_REAL_STEP**size
        up = now == lower[gene] if whole[gene] and span == 1 else _uniform(seed, count + 2) < 0.5
        genes[row, gene] = min(max(now + step if up else now - step, lower[gene]), upper[gene])
        count += 3
        at += _to_next_success(_uniform(seed, count), rate)


class Code(NamedTuple):
    """How genes become a string of bits: each is `lower` and a number of `step`s."""

    lower: Floats
    step: Floats
    whole: Flags
    ends: Ints
    """Where each gene's bits end in the string."""
    gray: bool


@helper
def _encoded(value: float, code: Code, gene: int) -> int:
    steps = (value - code.lower[gene]) / code.step[gene]
    number = math.ceil(steps - 1e-9) if code.whole[gene] else int(steps + 0.5)
    return number ^ (number >> 1) if code.gray else number


@helper
def _decoded(number: int, code: Code, gene: int) -> float:
    reach = 1
    while code.gray and number >> reach:
        number ^= number >> reach
        reach *= 2
    offset = number * code.step[gene]
    return float(code.lower[gene] + (math.floor(offset) if code.whole[gene] else offset))


@kernel
def breed_bits(
    genes: Genes, code: Code, crossover_rate: float, mutation_rate: float, seed: int
) -> None:
    """Neighbouring rows mate by one-point crossover, and then each bit may flip. In place."""
    (rows, width), length = genes.shape, code.ends[-1]
    for row in range(0, rows - 1, 2):
        if _uniform(seed, row) < crossover_rate:
            cut = 1 + int(_uniform(seed, row + 1) * (length - 1))
            split = min(int(np.searchsorted(code.ends, cut, side="right")), width - 1)
            mother, father = (
                _encoded(genes[row, split], code, split),
                _encoded(genes[row + 1, split], code, split),
            )
            swapped = (mother ^ father) & ((1 << (code.ends[split] - cut)) - 1)
            genes[row, split] = _decoded(mother ^ swapped, code, split)
            genes[row + 1, split] = _decoded(father ^ swapped, code, split)
            for gene in range(split + 1, width):
                genes[row, gene], genes[row + 1, gene] = genes[row + 1, gene], genes[row, gene]
    count = rows
    at = _to_next_success(_uniform(seed, count), mutation_rate) - 1
    while at < rows * length:
        row, bit = at // length, at % length
        gene = np.searchsorted(code.ends, bit, side="right")
        flips = 0
        while at < row * length + code.ends[gene]:
            flips |= 1 << (row * length + code.ends[gene] - 1 - at)
            count += 1
            at += _to_next_success(_uniform(seed, count), mutation_rate)
        genes[row, gene] = _decoded(_encoded(genes[row, gene], code, gene) ^ flips, code, gene)


@kernel
def claim(words: Words, seen: Words, most: int) -> Ints:
    """The first `most` rows whose hash is not in the open table `seen`, to which they are added."""
    fresh, found, mask = np.empty(most, dtype=np.int64), 0, np.uint64(len(seen) - 1)
    for row in range(len(words)):
        if found == most:
            break
        key = np.uint64(0)
        for at in range(words.shape[1]):
            key += _mixed(words[row, at] + np.uint64(at + 1) * _GOLDEN)
        key |= np.uint64(1) << np.uint64(63)  # as 0 marks an empty slot
        slot = key & mask
        while seen[slot] and seen[slot] != key:
            slot = (slot + np.uint64(1)) & mask
        if not seen[slot]:
            seen[slot], fresh[found] = key, row
            found += 1
    return fresh[:found]


@kernel
def regrown(seen: Words, size: int) -> Words:
    """The table of `claim` with more slots. Both sizes are powers of 2."""
    larger, mask = np.zeros(size, dtype=np.uint64), np.uint64(size - 1)
    for key in seen:
        slot = key & mask
        while key and larger[slot]:
            slot = (slot + np.uint64(1)) & mask
        larger[slot] |= key
    return larger
