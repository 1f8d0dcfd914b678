"""A car on a race track (section 5.1 of the paper)."""

from .env import MORaceTrackEnv, RaceTrackEnv
from .problem import RaceProblem
from .track import Track
from .vehicle import Vehicle

__all__ = ["MORaceTrackEnv", "RaceProblem", "RaceTrackEnv", "Track", "Vehicle"]
