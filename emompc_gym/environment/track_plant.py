"""A plant that drives on race tracks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from ..codegen.statements import Append, If, Statement, Values, within
from ..common.checks import Floats, positive, whole
from ..common.figures import Axes, Figure
from ..courses.track import following
from ..courses.track.track import TRACKS, Track
from ..errors import InputError
from .declarations import Sensor, declared
from .episode import Episode, Paths
from .plant import Plant, Routines, of_states
from .variations import Now, Variations

_TIME_ALLOWED = 3.0  # times what the centre line takes at the plant's pace


class TrackPlant(Plant):
    """A vehicle whose states begin with its position p1, p2 and its heading theta. See docs/own-plant.md.

    It is put on the track and followed along it. `now` also holds `arc`, `offset`, `xi`, `kappa`, `room_left` and
    `room_right`, the last step's `duration` and its `progress` along the centre line, and the total `time`.

    Args:
        track: in any form that `RaceTrack-v0` takes.
        h: the sample time, in s.
        laps: how many make an episode, counted from where the vehicle starts.
        reading: scale, width, reverse, closed, tolerance, circuit and columns, as for that environment.

    Attributes:
        pace: a usual speed in m/s. An episode may last three times as long as the laps take at that.
        preview: further observations of the curvature: for each one's name, how many metres ahead it is.
        wheelbase: in m, for the picture.
        half_width: in m. The vehicle is off the track once its centre is nearer than this to an edge.
    """

    course_kind, position_share = TRACKS, "lap_share"
    report: Mapping[str, type] = {"max_offset": float, "lap_times": tuple}
    slider_traces: Mapping[str, Sequence[str]] = {"offset (m)": ["d"]}
    pace, wheelbase, half_width = 15.0, 2.5, 0.0
    preview: Mapping[str, float] = {}

    def __init__(self, track: Any = None, *, h: float = 0.05, laps: int = 1, **reading: Any) -> None:
        self.courses = TRACKS.all_of("parkland" if track is None else track, reading)
        self.laps, self.h = whole("laps", laps, high=10**4), positive("h", h)

    def observe(self, now: Now) -> dict[str, Sensor]:
        """What an agent sees of the track. Join your own entries to these.

        Args:
            now: the states and totals.

        Returns:
            A `Sensor` for xi, d (the offset), kappa, room_left, room_right, each entry of `preview`, and lap_share.
        """
        (here, there), laps, sharpest = now.table_rows("entry"), now.arc * now.per_length, following.CURVATURE_LIMIT
        ahead = {name: here[name] + within(now.share, 0, 1) * (there[name] - here[name]) for name in self.preview}
        return {
            "xi": Sensor(now.xi, -math.pi, math.pi, 0.005),
            "d": Sensor(now.offset, -1e3, 1e3, 0.05),
            "kappa": Sensor(now.kappa, -sharpest, sharpest, 0.001),
            **{name: Sensor(now[name], -1e3, 1e3, 0.05) for name in ("room_left", "room_right")},
            **{name: Sensor(value, -sharpest, sharpest, 0.001) for name, value in ahead.items()},
            "lap_share": Sensor(laps - ca.floor(laps + 1e-9) * now.closed, 0, 1),
        }

    def endings(self, now: Now) -> dict[str, Any]:
        """What ends an episode on a track. Join your own conditions to these.

        Args:
            now: the values after the move.

        Returns:
            The conditions off_track, spun (the vehicle points backwards), and finished.
        """
        off_track, spun = ca.fmin(now.room_left, now.room_right) < self.half_width, ca.fabs(now.xi) > math.pi / 2
        return {"off_track": off_track, "spun": spun, "finished": now.lap_times_count == self.laps}

    def totals(self, now: Now) -> dict[str, Any]:
        max_offset = ca.fmax(now.max_offset, ca.fabs(now.final_offset))
        return {"time": (now.steps + now.counted) * self.h, "max_offset": max_offset}

    def derived(self, now: Now) -> dict[str, Any]:
        counted = ca.if_else(now.lap_times_count == self.laps, now.crossed, 1)  # the share of the step that is raced
        return {
            "counted": counted,
            "duration": counted * self.h,
            "progress": counted * (now.arc - now.last_arc),
            "final_offset": now.last_offset + counted * (now.offset - now.last_offset),
        }

    def routines(self, now: Now) -> Routines:
        if tuple(self.states[:3]) != following.POSE:
            raise InputError(f"on a track the states begin with p1, p2 and theta, not {', '.join(self.states[:3])}")
        arc = now.uniform(0) * now.length * (0.5 + 0.5 * now.closed)  # on an open track, in its first half
        side, xi = now.uniform(1), 0.2 * now.uniform(2) - 0.1
        placing = following.put(
            now, now.random_start * arc, side, now.random_start * 0.3, now.random_start * xi, self.half_width
        )
        # A lap ends at the arc length `line`, after the share `crossed` of its last step.
        crossed = ca.if_else(now.last_arc < now.line, (now.line - now.last_arc) / (now.arc - now.last_arc), 0)
        time, endings = (now.steps + crossed) * self.h, TrackPlant.endings(self, now)
        racing = ca.logic_not(now.ending + endings["off_track"] + endings["spun"])
        lap: list[Statement] = [
            Append("lap_times", time - now.lap_began, self.laps),
            {"crossed": crossed, "lap_began": time, "line": now.line + now.length},
        ]
        line = {"line": now.arc * now.closed + now.length}
        return Routines(
            start=[*placing, line, of_states(self, declared(self.start, now))],
            step=[
                *following.follow(now, of_states(self, declared(self.move, now))),
                If(now.arc >= now.line, [If(racing, lap)]),
            ],
            locate=[*following.search(now), line],
        )

    def constants(self, course: Track) -> dict[str, float]:
        if self.laps > 1 and not course.closed:
            raise InputError(f"track {course.name!r} is open, so laps must be 1, not {self.laps}")
        if course.narrowest <= self.half_width:
            raise InputError(
                f"track {course.name!r} has an edge {course.narrowest:.3g} m from its centre line, and the vehicle is "
                f"{2 * self.half_width:g} m wide. Give a smaller vehicle, or the track a larger scale or width"
            )
        if (stride := self.pace * self.h) > course.length / 4:
            raise InputError(
                f"the track is {course.length:.3g} m long and one step covers {stride:.3g} m. "
                "Check that its points are in metres, or lower speed or h"
            )
        steps = math.ceil(_TIME_ALLOWED * self.laps * course.length / stride)
        return {"max_steps": steps, **following.constants(course)}

    def table(self, course: Track) -> dict[str, Floats]:
        return following.table(course, self.preview)

    def state_bounds(self, course: Track) -> dict[str, tuple[float, float]]:
        return dict.fromkeys(following.POSE, (-1e9, 1e9))

    def place(self, state: Floats, course: Track) -> Values:
        return {"arc": following.nearest_arc(course, state)}

    def draw(self, episode: Episode, course: Track, figure: Figure) -> None:
        """The driven line, and beside it all but the pose against time."""
        from ..courses.track.drawing import draw_track
        from .drawing import coloured_line, draw_episode

        figure.set_size_inches(13, 6.5)
        plan, series = figure.subfigures(1, 2, squeeze=False, width_ratios=[2, 3])[0]
        draw_track(course, axes := plan.add_subplot(aspect="equal"))
        coloured_line(axes, episode.states[:, :2], episode.rho.reshape(len(episode.rho), -1)[:, -1], 1.6)
        rest = replace(episode, states=episode.states[:, 3:])
        draw_episode(rest, series, self.score_names, (self.states[3:], self.inputs, (-1, 1)))

    def draw_comparison(self, fronts: Axes, lines: Axes, paths: Paths, course: Track, varied: Variations) -> None:
        from ..courses.track.drawing import draw_lines

        draw_lines(course, lines, paths)

    def frame(self, values: Mapping[str, float], course: Track, rho: Any) -> np.ndarray:
        from ..courses.track.scene import draw_frame

        steering, more = self.panel(values)
        readings = {
            "time": f"{values['time']:.1f} s",
            "lap": f"{min(self.laps, int(values['lap_times_count']) + 1)} of {self.laps}",
            "offset": f"{values['offset']:+.2f} m",
        }
        return draw_frame(course, values, self.wheelbase, steering, np.ravel(rho)[-1], readings | more)

    def panel(self, values: Mapping[str, float]) -> tuple[float, dict[str, str]]:
        """For a frame: the angle of the front wheels, and further readings."""
        return 0.0, {}
