"""Spend evaluations only on plans that a run has not tried."""

import numpy as np
from numpy.random import Generator

from railmoo.core import variation
from railmoo.core.arrays import Genes, Ints
from railmoo.core.encoding import CHUNK_GENES, Encoding

_MUTATION_ROUNDS = 2
_MUTANTS = 3  # of each repeat, in a round
_SAMPLING_ROUNDS = 3
_LEAST_SAMPLE = 200
_MOST_SWEPT = 50_000  # a space this small is searched through for its last untried plans


class Seen:
    """A set of plans, kept as 63-bit hashes."""

    def __init__(self) -> None:
        self._table, self.size = np.zeros(2**15, dtype=np.uint64), 0

    def claim(self, genes: Genes, most: int) -> Ints:
        """The first `most` rows that are new. They are then in the set."""
        if 2 * (self.size + most) > len(self._table):
            self._table = variation.regrown(self._table, 4 << (self.size + most).bit_length())
        if genes.dtype == bool and genes.shape[1] % 8:
            genes = np.hstack([genes, np.zeros((len(genes), -genes.shape[1] % 8), dtype=bool)])
        words = np.ascontiguousarray(genes, dtype=bool if genes.dtype == bool else float)
        rows = variation.claim(words.view(np.uint64), self._table, most)
        self.size += len(rows)
        return rows


class Novelty:
    """Remembers each plan handed out. A bounded number of retries means no stalling."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding, self._seen = encoding, Seen()

    def fresh(self, genes: Genes, rng: Generator) -> Genes:
        """`genes` repaired, with each repeat mutated again, or failing that drawn at random.

        Fewer rows come back when the space runs out, and none when it has.
        """
        genes = self._encoding.repair(genes)
        new = self._seen.claim(genes, len(genes))
        if len(new) == len(genes):
            return genes
        repeated = np.ones(len(genes), dtype=bool)
        repeated[new] = False
        taken, wanted, repeats = [genes[new]], len(genes) - len(new), genes[repeated]
        for attempt in range(_MUTATION_ROUNDS + _SAMPLING_ROUNDS + 1):
            candidates = self._others(repeats, attempt, rng)
            taken.append(candidates[self._seen.claim(candidates, wanted)])
            wanted -= len(taken[-1])
            if not wanted:
                break
            repeats = candidates[-wanted:]
        return np.concatenate(taken)

    def _others(self, repeats: Genes, attempt: int, rng: Generator) -> Genes:
        encoding = self._encoding
        affordable = CHUNK_GENES // len(encoding.span)
        if attempt < _MUTATION_ROUNDS:
            copies = _MUTANTS if _MUTANTS * len(repeats) < affordable else 1
            return encoding.repair(encoding.mutate(np.concatenate([repeats] * copies), rng))
        if attempt < _MUTATION_ROUNDS + _SAMPLING_ROUNDS:
            return encoding.sample(max(len(repeats), min(_LEAST_SAMPLE, affordable)), rng)
        if encoding.size and encoding.size <= _MOST_SWEPT:
            return encoding.repair(rng.permutation(encoding.rows(0, encoding.size)))
        return repeats
