"""A car on a race track (section 5.1 of the paper)."""

from ..courses.track.track import Track
from .env import MORaceTrackEnv, RaceTrackEnv
from .preview import PreviewProblem
from .problem import RaceProblem
from .vehicle import Vehicle

__all__ = ["MORaceTrackEnv", "PreviewProblem", "RaceProblem", "RaceTrackEnv", "Track", "Vehicle"]
