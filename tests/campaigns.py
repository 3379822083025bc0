"""Small campaigns that several tests share."""

SMALL = {"cases": ["ultrasonic"], "algorithms": ["nsga2", "random"], "seeds": 2, "evaluations": 300}


OWN_CODE = """
import os
from pymoo.algorithms.moo.nsga2 import NSGA2

RATE = 1

class Moody(NSGA2):
    def _advance(self, **keywords):
        if self.seed == 2 * RATE:
            raise ZeroDivisionError("on seed 2")
        if self.seed == 3 and self.pop_size == 20:
            os._exit(1)
        super()._advance(**keywords)
"""


def write(path, seeds=3, algorithms='["nsga2", "archive-ga"]'):
    path.write_text(
        f'format = 1\ncases = ["ultrasonic"]\nalgorithms = {algorithms}\n'
        f"seeds = {seeds}\nevaluations = 400\n"
    )
    return path
