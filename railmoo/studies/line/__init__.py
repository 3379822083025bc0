"""Which stretches of a whole line to tamp, and when."""

from railmoo.studies.line.problem import WholeLine as STUDY

__all__ = ["STUDY"]
