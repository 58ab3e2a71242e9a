"""The simulated truth, as a pure function of time."""

from hil.plant.plant import Plant
from hil.plant.sampler import Sampler
from hil.plant.settings import PlantSettings

__all__ = ["Plant", "PlantSettings", "Sampler"]
