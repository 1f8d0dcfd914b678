"""A car that brakes: lap time against the wear of its tyres, at the limit of their grip."""

from ..courses.track.track import Track
from .env import HotLapEnv, MOHotLapEnv, global_front
from .optimum.front import GlobalFront
from .optimum.line import RacingLine
from .problem import HotLapProblem
from .vehicle import Vehicle

__all__ = ["GlobalFront", "HotLapEnv", "HotLapProblem", "MOHotLapEnv", "RacingLine", "Track", "Vehicle", "global_front"]
