"""What the observation says of the road ahead."""

import casadi as ca
import numpy as np
import pytest
from hot_laps import ROAD, G, make, ring

from emompc_gym.environment.task import situation_function
from emompc_gym.hotlap import Track, road


def test_on_a_ring_it_is_steady_cornering():
    env = make(track=ring(80, 12))
    seen = dict(zip(env.observation_names, env.reset()[0], strict=True))
    speed = np.sqrt(1.1 * G / (1 / 80 - 1.1 * 0.3 / 1275))
    assert [seen[name] for name in road.names("pace")] == pytest.approx([speed] * 6, rel=0.005)
    assert [seen[name] for name in road.names("turn")] == pytest.approx([speed / 80] * 14, rel=0.03)
    assert [seen[name] for name in road.names("left")] == pytest.approx([road.WIDEST] * 6)


@pytest.mark.parametrize("name", ["harbour", "random-5"])
def test_the_forecasts_redraw_the_track_and_keep_within_it(name):
    env = make(track=name, random_start=True)
    track, situation = env.track, situation_function(env.plant.task, env.observation_names)
    steps = np.linspace(0, road.STEPS, 20 * road.STEPS + 1)
    for seed in range(40):
        knots = situation(env.reset(seed=seed)[0].astype(float))[1].full().reshape(4, -1)
        stride, turn, middle, half = (np.interp(steps[:-1] + 0.025, road.KNOTS["turn"], each) for each in knots)
        arc = env.value("arc") + np.cumsum(stride) / 20
        heading = track.heading(env.value("arc")) + (np.cumsum(turn) - turn / 2) / 20
        drawn = track.position(env.value("arc")) @ [1, 1j] + np.cumsum(stride * np.exp(1j * heading)) / 20
        errors = np.abs(drawn - track.position(arc) @ [1, 1j])
        assert errors[:160].max() < 0.05
        assert errors.max() < 1.0
        left, right = np.array(track.widths(arc)) - ROAD.width / 2
        assert max((half + middle - left).max(), (half - middle - right).max()) < 0.02


def test_the_task_predicts_through_a_delay():
    env = make(track="harbour")
    start = [*env.track.position(130), env.track.heading(130), 25, 0, 0, 0]
    before, actions = env.reset(options={"state": start})[0], [[0.03, -0.5], [0.05, -0.6], [0.1, -0.2]]
    after = [env.step(action)[0] for action in actions][-1]
    seen = {name: ca.SX(float(value)) for name, value in zip(env.observation_names, before, strict=True)}
    later = env.plant.task.after(seen, [ca.SX(action) for action in actions], env.h)
    for name in ("v_x", "v_y", "r", "xi", "d", "pace_0", "left_0"):
        assert float(later[name]) == pytest.approx(after[env.observation_names.index(name)], rel=0.02, abs=2e-3)


def test_an_open_track_goes_on_straight():
    angles = np.linspace(0, 1, 40)
    table = road.table(Track(50 * np.column_stack([np.cos(angles), np.sin(angles)])), ROAD)
    assert table["turn_6"][0] > 0.4
    assert [table[name][-1] for name in road.names("turn")] == pytest.approx([0] * 14, abs=1e-9)
