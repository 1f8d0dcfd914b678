"""The seams Plant and Task, and the Gymnasium environments that are made from them."""

from .batch import BatchedMOPlantEnv, BatchedPlantEnv
from .declarations import Sensor
from .episode import Score
from .guard.wrapper import Guard
from .plant import Plant
from .problems.env import BatchedMOProblemEnv, BatchedProblemEnv, MOProblemEnv, ProblemEnv
from .problems.wrapper import ProblemWrapper
from .single import MOPlantEnv, PlantEnv
from .task import Task
from .track_plant import TrackPlant

__all__ = [
    "BatchedMOPlantEnv",
    "BatchedMOProblemEnv",
    "BatchedPlantEnv",
    "BatchedProblemEnv",
    "Guard",
    "MOPlantEnv",
    "MOProblemEnv",
    "Plant",
    "PlantEnv",
    "ProblemEnv",
    "ProblemWrapper",
    "Score",
    "Sensor",
    "Task",
    "TrackPlant",
]
