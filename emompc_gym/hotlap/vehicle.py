"""The figures of a car that drives at the limit of its grip."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..common.checks import as_dataclass, choice, number, positive
from ..errors import InputError
from ..race.vehicle import Vehicle as Chassis

GRAVITY = 9.81  # m/s²


@dataclass(frozen=True)
class Vehicle(Chassis):
    """The hot lap's car: the chassis of `race.Vehicle`, with tyres, a drive and air. The defaults are the road car's.

    A tyre's side force is friction · load · sin(1.4 atan(B · slip angle)), where B gives it the cornering stiffness at
    small angles. The drive and the brakes act on both axles in proportion to their loads, and use at most 98% of the
    grip. The sliding power is each tyre's force times the speed at which it slides, sideways and lengthways.

    The road car has the race track's chassis and `max_steering`; its other figures and the tyre's curve are our
    assumptions. Drag limits it to 75 m/s. The scale model has the figures of F1TENTH, a racing league for model cars:
    3.74 kg, a wheelbase of 0.33 m, a friction of 1.0489, a height of 0.074 m, 0.4189 rad of steering, 9.51 m/s² and 20
    m/s. Its slip stiffness, width and power are assumed, and it has no drag, downforce or rolling resistance.

    Args:
        mass, yaw_inertia, front_length, rear_length: as for `race.Vehicle`, in kg, kg m² and m.
        front_stiffness, rear_stiffness: each axle's cornering stiffness at rest, in N/rad. It grows in proportion to
            the axle's load.
        friction: the tyres' greatest force over their load.
        slip_stiffness: of the tyres along their way: force over load, for each unit of slip.
        height: of the centre of mass, in m.
        width: in m.
        max_steering: in rad.
        power: in W.
        max_drive, max_braking: in m/s²; by default what the grip and the power allow.
        max_speed: in m/s. The drive fades just below it.
        drag, downforce: in N for each (m/s)².
        rolling: the rolling resistance, in N.
    """

    friction: float = 1.1
    slip_stiffness: float = 20.0
    height: float = 0.45
    width: float = 1.8
    max_steering: float = 0.5
    power: float = 200e3
    max_drive: float | None = None
    max_braking: float | None = None
    max_speed: float = 100.0
    drag: float = 0.45
    downforce: float = 0.3
    rolling: float = 180.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("power", "max_drive", "max_braking"):
            if name == "power" or getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))
        strongest = min(self.max_drive or math.inf, GRAVITY * positive("friction", self.friction))
        limits = {
            "friction": (0.1, 3),
            "slip_stiffness": (1, 1000),
            "height": (0, math.inf),
            "width": (0, 2 * self.wheelbase),
            "max_steering": (0.05, 1),
            "max_speed": (3 * self.crawl, 340),
            "drag": (0, 0.05 * self.mass / self.wheelbase),
            "downforce": (0, 0.05 * self.mass / self.wheelbase),
            "rolling": (0, 0.5 * self.mass * strongest),
        }
        for name, (low, high) in limits.items():
            object.__setattr__(self, name, number(name, getattr(self, name), low, high))
        if self.friction * self.height >= 0.9 * min(self.front_length, self.rear_length):
            raise InputError(f"with a height of {self.height:g} m an axle would lift at this friction; lower it")
        if self.top_speed < 2 * self.crawl:
            raise InputError(f"a power of {self.power:g} W drives this car at only {self.top_speed:.2g} m/s")

    @property
    def size(self) -> float:
        """Its wheelbase over the road car's. Distances that suit the road car are scaled by it."""
        return self.wheelbase / Chassis().wheelbase

    @property
    def tempo(self) -> float:
        """The same for times and speeds: gravity is the same for all cars, so they go with the root of the size."""
        return math.sqrt(self.size)

    @property
    def crawl(self) -> float:
        """Slip is measured against at least this speed, in m/s, so that tyres at rest are not infinitely stiff."""
        return 3 * self.tempo

    @property
    def top_speed(self) -> float:
        """Where the power meets the drag and the rolling resistance, or else `max_speed`; in m/s."""
        low, high = 0.0, self.max_speed
        for _ in range(60):
            speed = (low + high) / 2
            low, high = (speed, high) if (self.drag * speed**2 + self.rolling) * speed < self.power else (low, speed)
        return high


def _model_car() -> Vehicle:
    """F1TENTH's, whose stiffnesses are given for each unit of friction and of axle load."""
    mass, front, rear, friction = 3.74, 0.15875, 0.17145, 1.0489
    grip = friction * mass * GRAVITY / (front + rear)
    return Vehicle(
        mass=mass,
        yaw_inertia=0.04712,
        front_length=front,
        rear_length=rear,
        front_stiffness=round(4.718 * grip * rear, 4),
        rear_stiffness=round(5.4562 * grip * front, 4),
        friction=friction,
        height=0.074,
        width=0.31,
        max_steering=0.4189,
        power=1000.0,  # more than it can use
        max_drive=9.51,
        max_speed=20.0,
        drag=0.0,
        downforce=0.0,
        rolling=0.0,
    )


CARS = {"road": Vehicle(), "model": _model_car()}
VehicleLike = Vehicle | str | Mapping[str, Any] | None


def as_vehicle(vehicle: VehicleLike) -> Vehicle:
    """From a name in `CARS`, or a dict of the fields that differ from the car that its "base" names."""
    if isinstance(vehicle, str):
        return CARS[choice("vehicle", vehicle, CARS)]
    if isinstance(vehicle, Mapping) and "base" in vehicle:
        changes = {choice("vehicle field", key, vars(CARS["road"])): vehicle[key] for key in vehicle if key != "base"}
        return replace(CARS[choice("base", vehicle["base"], CARS)], **changes)
    return as_dataclass(Vehicle, "vehicle", vehicle)
