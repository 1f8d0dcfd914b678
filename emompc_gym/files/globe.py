"""From longitude and latitude to metres, on the WGS 84 ellipsoid."""

import numpy as np

from ..common.checks import Floats
from ..errors import InputError

_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3
_REACH = 250e3  # m from the middle; within it the plane shortens no distance by more than 0.08%


def in_space(degrees: Floats) -> Floats:
    """(n, 3): points at sea level, in metres from the Earth's centre. Columns 0 and 1 are longitude and latitude."""
    lon, lat = np.radians(degrees[:, :2]).T
    radius = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    across = radius * np.cos(lat)
    return np.column_stack(
        [across * np.cos(lon), across * np.sin(lon), (1 - _ECCENTRICITY_SQUARED) * radius * np.sin(lat)]
    )


def distances_along(points: Floats) -> Floats:
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])


def project(degrees: Floats) -> Floats:
    """(n, 2): metres east and north of the first point, in the plane that touches the globe at their middle."""
    points = in_space(degrees)
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    if (reach := np.linalg.norm(points - middle, axis=1).max()) > _REACH:
        lon, lat = degrees[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmax(), :2]
        raise InputError(
            f"spans {2 * reach / 1e3:.0f} km, out to longitude {lon:g}, latitude {lat:g}; "
            f"the limit is {2 * _REACH / 1e3:g} km"
        )
    lon = np.arctan2(middle[1], middle[0])
    lat = np.arctan2(middle[2], (1 - _ECCENTRICITY_SQUARED) * np.hypot(*middle[:2]))
    east = [-np.sin(lon), np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return (points - points[0]) @ np.transpose([east, north])
