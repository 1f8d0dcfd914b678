"""Polishing on varied cars, and starting from a shipped network."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from hot_laps import ROAD, STILL_AIR

from emompc_gym import Library, build_library, rollout
from emompc_gym.explicit.building import calibration, checking, fitting
from emompc_gym.explicit.fitted import regression
from emompc_gym.explicit.fitted.law import FittedLaw
from emompc_gym.explicit.fitted.mirrors import find_images
from emompc_gym.explicit.loop.effort import OF_A_ROUND
from emompc_gym.explicit.polishing import comparison
from emompc_gym.hotlap import HotLapEnv
from emompc_gym.hotlap.model import Conditions, motion
from emompc_gym.hotlap.problem import price_scale
from emompc_gym.hotlap.training import cars, loop
from emompc_gym.hotlap.training.hardship import hardship_for
from emompc_gym.hotlap.training.prior import shipped_network


@pytest.mark.slow
def test_the_shipped_network_drives_a_similar_car_the_same_way():
    """Lengths go with 2, times with √2, and the mass with 3."""
    factors = {"front_length": 2, "rear_length": 2, "height": 2, "width": 2, "max_speed": 2**0.5, "yaw_inertia": 12}
    factors |= dict.fromkeys(("mass", "front_stiffness", "rear_stiffness", "rolling"), 3)
    factors |= {"power": 3 * 2**0.5, "drag": 1.5, "downforce": 1.5}
    car = replace(ROAD, **{name: factor * getattr(ROAD, name) for name, factor in factors.items()})
    small, large = HotLapEnv("harbour"), HotLapEnv("harbour", scale=2, vehicle=car, h=0.05 * 2**0.5)
    task, shipped = large.plant.task, Library.load("hotlap").law
    dial = shipped.dial._replace(tables=shipped.dial.tables - [[0], [np.log(price_scale(car))]])
    law = FittedLaw(task.recipe, shipped_network(task.problem), dial, shipped.node_points(), shipped.node_statuses())
    expected, found = rollout(small, EMOMPC(small, 0.7)), rollout(large, EMOMPC(large, 0.7, library=law))
    np.testing.assert_allclose(found.objectives, expected.objectives * [6, 2**0.5], rtol=3e-3)


def test_a_network_comes_back_from_its_layers():
    law = Library.load("hotlap").law
    samples = regression.Samples(law.node_points(), None, np.zeros((1, 2)), None, None, None)
    images, pinned = find_images(law.recipe, 1, continuous=True), np.array(law.recipe.grid.shape) == 1
    again = regression.finished(regression.layers_of(law.network), images, samples, pinned, prior=law.network)
    for found, expected in zip(again, law.network, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_linear_tyres_and_a_rear_drive_act_as_their_names_say():
    def found(share, v_y, **given):
        return motion(STILL_AIR, ca.DM([20, v_y, 0]), 0, share, Conditions(**given))

    assert float(found(0, -6, linearity=1).accelerations[1]) == pytest.approx((65100 + 54100) * 0.3 / 1275)
    even, rear = found(0.6, -1), found(0.6, -1, rear_drive=1)
    assert float(rear.accelerations[0]) == pytest.approx(float(even.accelerations[0]))
    assert float(rear.rates[2]) > float(even.rates[2]) + 0.1  # the rear has less left to corner with


def test_only_a_high_price_of_wear_meets_a_slippery_road():
    gentle, flat_out = (
        cars.drawn_cars(np.arange(2000), np.full(2000, price), hardship_for(ROAD))["grip"] for price in (0.006, 0.001)
    )
    assert 0.1 < (gentle < 0.8).mean() < 0.2
    assert flat_out.min() >= 0.95


@pytest.mark.slow
def test_another_car_gets_its_library_from_a_shipped_one(monkeypatch, polished):
    """With fewer roads, updates and checks than a user gets."""
    monkeypatch.setattr(loop, "_ROADS_FOR_A_PRIOR", 24)
    monkeypatch.setattr(loop, "_KEPT_BACK", 4)
    monkeypatch.setattr(loop, "_simulator", loop._simulator.__wrapped__)
    monkeypatch.setattr(fitting, "_EXAMPLES_OF_A_PRIOR", 300)
    monkeypatch.setattr(calibration, "span", lambda *_: 1.0)
    monkeypatch.setattr(checking, "OF_A_BUILD", OF_A_ROUND._replace(steps=30_000, seconds=0))
    monkeypatch.setattr(comparison, "_LENGTH", comparison._LENGTH._replace(steps=100_000))
    env = HotLapEnv("harbour", vehicle={"mass": 1530, "yaw_inertia": 2300, "front_length": 1.25})
    library = build_library(env.plant.task.recipe, budget=800, progress=False)
    assert library.verification["polished"]
    assert library.verification["samples"] <= 300
    gentle, fast = (rollout(env, EMOMPC(env, rho, library=library.law)) for rho in (0, 0.9))
    assert gentle.finished
    assert fast.finished
    assert gentle.objectives[1] > 1.3 * fast.objectives[1]
