"""The archive genetic algorithm of Podofillini, Zio and Vatn (2006), section 5.

The population is ranked by Pareto dominance, neighbours in rank order mate, and children replace
their parents. An archive keeps the non-dominated plans, and later supplies a share of the parents.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from railmoo.algorithms.base import MAX_POP_SIZE, PopSize
from railmoo.algorithms.bit_ga import BitGA, BitSettings
from railmoo.algorithms.sorting import best_first
from railmoo.core.arrays import Floats, Genes, Ints
from railmoo.core.batch import Batch
from railmoo.core.compiled import kernel
from railmoo.core.parameters import Probability, Whole


class ArchiveSettings(BitSettings):
    pop_size: PopSize = 150
    archive_size: Annotated[Whole, Field(ge=1, le=MAX_POP_SIZE)] = 500
    crossover_rate: Probability = 1.0
    elite_share: Probability = 0.9
    elite_after_generations: Annotated[Whole, Field(ge=0)] = 0


class ArchiveGA(BitGA):
    """The archive GA, for any pymoo problem with bounds. `preset="paper"` is the paper's Table 7.

    docs/algorithms.md lists the settings.
    """

    schema = ArchiveSettings
    presets: ClassVar = {
        "paper": {
            "pop_size": 75,
            "crossover_rate": 1.0,
            "mutation_rate": 0.001,
            "elite_share": 0.25,
            "elite_after_generations": 50,
            "gray": False,
            "skip_repeats": False,
        }
    }

    _members: Batch | None = None

    @property
    def best(self) -> Batch | None:
        """The archive. Until a plan is feasible, the one that is nearest."""
        return self._members or super().best

    def parents(self) -> Genes | None:
        """The population in rank order, its last places given up to members of the archive."""
        settings, rng, population = self.settings, self.random_state, self.latest
        if population is None or (archive := self.best) is None:
            return None
        _, rank = best_first(population.objectives, population.violation, 0)
        order = np.argsort(rank + rng.random(len(rank)))
        elite = 0
        if self.n_iter > settings.elite_after_generations:
            elite = min(round(settings.elite_share * settings.pop_size), len(archive.genes))
        chosen = rng.permutation(len(archive.genes))[:elite]
        others = np.resize(order, settings.pop_size - elite)
        return np.concatenate([archive.genes[chosen], population.genes[others]])

    def accept(self, batch: Batch) -> None:
        self.latest = batch
        if (feasible := batch.violation <= 0).any():
            held = [] if self._members is None else [self._members]
            pooled = Batch.joined([*held, batch.take(feasible)])
            members = len(pooled.genes) - int(feasible.sum())
            kept = _archive(pooled.objectives, members, self.settings.archive_size)
            self._members = pooled.take(kept)


@kernel
def _archive(objectives: Floats, members: int, capacity: int) -> Ints:
    """The rows in the archive once each row after the first `members` has been offered to it.

    A newcomer that a member weakly dominates is turned away, and one that dominates members takes
    their place. If it does neither and the archive is full, it replaces the nearest member, by
    distance on objectives divided by their means in the archive.
    """
    rows, width = objectives.shape
    kept, size = np.arange(rows), members
    distance = np.empty(rows)
    for new in range(members, rows):
        staying, beaten = 0, False
        for index in range(size):
            member, no_worse, no_better = kept[index], True, True
            for k in range(width):
                no_worse &= objectives[member, k] <= objectives[new, k]
                no_better &= objectives[member, k] >= objectives[new, k]
            if no_worse:  # then the newcomer has displaced nobody: members do not dominate members
                beaten = True
                break
            if not no_better:
                kept[staying] = member
                staying += 1
        if beaten:
            continue
        if staying < capacity:
            kept[staying], size = new, staying + 1
            continue
        distance[:] = 0.0
        for k in range(width):
            mean = 0.0
            for index in range(size):
                mean += objectives[kept[index], k] / size
            for index in range(size):
                gap = objectives[kept[index], k] - objectives[new, k]
                distance[index] += (gap / mean if mean else gap) ** 2
        kept[distance[:size].argmin()] = new
    return kept[:size]
