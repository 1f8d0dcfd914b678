"""The seams Plant and Task, and the Gymnasium environments that are made from them."""

from .batch import BatchedMOPlantEnv, BatchedPlantEnv
from .episode import Score
from .plant import Plant, Sensor
from .problem_env import MOProblemEnv, ProblemEnv
from .single import MOPlantEnv, PlantEnv
from .task import Task
from .track_plant import TrackPlant

__all__ = [
    "BatchedMOPlantEnv",
    "BatchedPlantEnv",
    "MOPlantEnv",
    "MOProblemEnv",
    "Plant",
    "PlantEnv",
    "ProblemEnv",
    "Score",
    "Sensor",
    "Task",
    "TrackPlant",
]
