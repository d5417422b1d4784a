"""Simulated populations, sampling designs, and studies that score models against the truth."""

from pysae.simulation.allocation import allocate
from pysae.simulation.census import Census
from pysae.simulation.fields import icar_field, matern_field
from pysae.simulation.naive import Naive
from pysae.simulation.process import Process
from pysae.simulation.results import StudyResults
from pysae.simulation.sampling import TwoStage
from pysae.simulation.study import Study

__all__ = [
    "Census",
    "Naive",
    "Process",
    "Study",
    "StudyResults",
    "TwoStage",
    "allocate",
    "icar_field",
    "matern_field",
]
