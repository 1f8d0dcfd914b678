"""A racing line with its speeds, and the files that racing teams' tools read."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...common.checks import Floats, choice
from ...common.storage import atomic_write
from ...courses.track.track import Track
from .collocation import Lap

FORMS = ("f1tenth", "tum", "tum-ltpl")
_POINTS = 4  # of the line, from one node of the lap to the next on average
_COLUMNS = "s_m; x_m; y_m; psi_rad; kappa_radpm; vx_mps; ax_mps2"
_WITH_TRACK = (
    "x_ref_m; y_ref_m; width_right_m; width_left_m; x_normvec_m; y_normvec_m; alpha_m; s_racetraj_m; "
    "psi_racetraj_rad; kappa_racetraj_radpm; vx_racetraj_mps; ax_racetraj_mps2"
)


@dataclass(frozen=True, eq=False)
class RacingLine:
    """The path of the centre of mass in a flying lap, at even distances. The last point repeats the first.

    Attributes:
        time, energy: of the lap, in s; and what the tyres lose by sliding, in J.
        distances: (points,), along the line in m.
        points: (points, 2), in m.
        headings: (points,), of the path, in rad from the x axis to the left, from 0 to 2 pi.
        curvatures: (points,), in 1/m, positive to the left.
        speeds, accelerations: (points,), along the path, in m/s and m/s².
    """

    time: float
    energy: float
    distances: Floats = field(repr=False)
    points: Floats = field(repr=False)
    headings: Floats = field(repr=False)
    curvatures: Floats = field(repr=False)
    speeds: Floats = field(repr=False)
    accelerations: Floats = field(repr=False)
    _on_track: Floats = field(repr=False)  # the first seven columns of `_WITH_TRACK`

    def save(self, path: str | os.PathLike[str], form: str = "f1tenth") -> Path:
        """Write it as CSV with semicolons, under three lines of comment.

        Args:
            path: the file to write.
            form: "f1tenth" has the columns s_m, x_m, y_m, psi_rad, kappa_radpm, vx_mps and ax_mps2. "tum" has the
                same, with psi measured from the y axis, from -pi to pi. "tum-ltpl" adds the track, for TUM's local
                planner.

        Returns:
            The path.
        """
        form, from_north = choice("form", form, FORMS), (self.headings + np.pi / 2) % (2 * np.pi) - np.pi
        rest = [self.headings if form == "f1tenth" else from_north, self.curvatures, self.speeds, self.accelerations]
        first = [self._on_track, self.distances] if form == "tum-ltpl" else [self.distances, self.points]
        header = f"A flying lap from emompc_gym\n{self.time:.3f} s, {self.energy:.6g} J of sliding\n"
        with atomic_write(Path(path)) as file:
            header += _WITH_TRACK if form == "tum-ltpl" else _COLUMNS
            np.savetxt(file, np.column_stack([*first, *rest]), "%.7f", "; ", header=header)
        return Path(path)


def racing_line(track: Track, lap: Lap) -> RacingLine:
    from scipy.interpolate import CubicSpline  # slow to import

    times, points, speeds = np.cumsum([0, *lap.nodes[:-1, -1]]), track.position(lap.arc, lap.offsets), lap.speeds
    points[-1], speeds[-1] = points[0], speeds[0]
    path, speed = (CubicSpline(times, each, bc_type="periodic") for each in (points, speeds))
    fine = np.linspace(0, times[-1], 32 * len(times))
    lengths = np.cumsum([0, *np.linalg.norm(np.diff(path(fine), axis=0), axis=1)])
    distances = np.linspace(0, lengths[-1], _POINTS * len(times))
    at = np.interp(distances, lengths, fine)
    points, velocity, bending = (path(at, order) for order in range(3))
    velocity, bending = velocity @ [1, 1j], bending @ [1, 1j]

    arc = np.interp(at, times, lap.arc)
    for _ in range(20):  # to the foot on the centre line
        local = (points - track.position(arc)) @ [1, 1j] * np.exp(-1j * track.heading(arc))
        arc = arc + local.real / (1 - track.curvature(arc) * local.imag).clip(0.5)
    (left, right), heading = track.widths(arc), track.heading(arc)
    on_track = np.column_stack([track.position(arc), right, left, np.sin(heading), -np.cos(heading), -local.imag])
    curvatures = (bending * velocity.conj()).imag / np.abs(velocity) ** 3
    headings = np.angle(velocity) % (2 * np.pi)
    return RacingLine(lap.time, lap.wear, distances, points, headings, curvatures, speed(at), speed(at, 1), on_track)
