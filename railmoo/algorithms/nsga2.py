"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002), on arrays and compiled kernels."""

import numpy as np

from railmoo.algorithms.base import ArrayAlgorithm, PopSize, SearchSettings
from railmoo.algorithms.sorting import best_first
from railmoo.core.arrays import Genes
from railmoo.core.batch import Batch
from railmoo.core.encoding import CROSSOVER_RATE
from railmoo.core.parameters import Probability


class NSGA2Settings(SearchSettings):
    pop_size: PopSize = 100
    crossover_rate: Probability = CROSSOVER_RATE


class NSGA2(ArrayAlgorithm):
    """NSGA-II for any pymoo problem with bounds, with constraints and any number of objectives.

    It tries no plan twice, and its result is the front of all that it tried. docs/algorithms.md
    lists the settings.
    """

    schema = NSGA2Settings

    def propose(self) -> Genes:
        rng, size = self.random_state, self.settings.pop_size
        if self.latest is None:
            return self.novelty.fresh(self.first_population(), rng)
        # The population is kept best first, so the earlier of two places wins a tournament.
        pairs, population = (size + 1) // 2, self.latest.genes
        draws = rng.random((2, 2 * pairs))
        winners = (np.minimum(draws[0], draws[1]) * len(population)).astype(np.int64)
        children = population[winners]
        crossed = rng.binomial(pairs, self.settings.crossover_rate)
        if crossed:
            mothers, fathers = children[:crossed], children[crossed : 2 * crossed]
            mothers[:], fathers[:] = self.encoding.cross(mothers, fathers, rng)
        return self.novelty.fresh(self.encoding.mutate(children[:size], rng), rng)

    def accept(self, batch: Batch) -> None:
        pooled = batch if self.latest is None else Batch.joined([batch, self.latest])
        order, _ = best_first(pooled.objectives, pooled.violation, self.settings.pop_size)
        self.latest = pooled.take(order)
