"""How hard the training is. A small car's is harder: its maps are drawn by a robot, and its floor is unknown."""

from typing import NamedTuple

from ..vehicle import Vehicle


class Hardship(NamedTuple):
    rough: float  # the share of the roads that are as if badly surveyed
    tight: float  # of the chicanes
    as_modelled: float  # of the runs, those whose car is the model's
    turned: float  # and those in which the dial is turned to and fro
    least_grips: tuple[float, float]  # flat out, and up to rho = 0.8
    strongest_pull: float  # a low one keeps the few runs that leave the road from drowning what the others tell


_FULL_SIZE = Hardship(
    rough=0.3, tight=0.35, as_modelled=0.55, turned=0.08, least_grips=(0.97, 0.75), strongest_pull=0.06
)
_SMALL = Hardship(rough=0.6, tight=0.7, as_modelled=0.35, turned=0.15, least_grips=(0.9, 0.73), strongest_pull=1.0)


def hardship_for(car: Vehicle) -> Hardship:
    return _SMALL if car.size < 0.35 else _FULL_SIZE
