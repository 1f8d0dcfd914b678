"""The guard on problems: against what can be saved in theory, and against the environment's own violations."""

import casadi as ca
import gymnasium as gym
import numpy as np
import pytest
from emompc_gym.controllers import EMOMPC
from plants import Room, heavier
from release_record import DATA
from walls import RANGES, H, bang_bang, between_walls, furthest, walled

from emompc_gym import (
    Guard,
    InputError,
    Library,
    LibraryError,
    ModelWarning,
    PlantEnv,
    Problem,
    ProblemEnv,
    ProblemWrapper,
    rollout,
    verify,
)
from emompc_gym.explicit import archive
from emompc_gym.explicit.guard.backup import Backup
from emompc_gym.explicit.guard.kernel import SHARES

STORED = DATA / "library-v6.npz"  # of `between_walls`, with its guard
slow = pytest.mark.slow


def batch(env, count):
    return gym.make_vec(env.spec, count, autoreset_mode="Disabled")


def hostile(envs, steps=60):
    """Which runs were accepted, each one's violation, and all applied actions."""
    accepted, applied = envs.reset(seed=1)[1].get("guard") == "passed", []
    for actions in bang_bang(envs.action_space.shape, steps):
        info = envs.step(actions)[4]
        applied.append(info.get("applied_action"))
    return accepted, info["violation"], np.array(applied)


@pytest.mark.parametrize("library", [STORED, pytest.param(None, marks=slow)])
def test_it_accepts_nearly_all_that_can_be_saved_and_nothing_else(library):
    envs = Guard(batch(between_walls(), 2000), library=library)
    states = np.random.default_rng(0).uniform([-1, -2], [1, 2], (2000, 2))
    accepted = envs.reset(options={"state": states})[1]["guard"] == "passed"
    can_be_saved = furthest(*states.T) <= 1 + H**2 / 8  # it may turn between two samples
    assert not (accepted & ~can_be_saved).any()
    assert accepted.sum() > 0.95 * can_be_saved.sum()


def test_no_accepted_run_breaks_a_limit_where_nearly_all_unguarded_ones_do():
    accepted, violations, _ = hostile(Guard(batch(between_walls(), 300), library=STORED))
    assert accepted.sum() > 100
    assert violations[accepted].max() == 0
    assert np.mean(hostile(batch(between_walls(), 300))[1][accepted] > 0) > 0.8


def test_a_replaced_action_is_near_the_last_safe_one():
    env, tried = Guard(between_walls(), library=STORED), np.linspace(-1, 1, 2001)
    gap = 2 * np.diff(SHARES).max()  # between two actions that it tries
    for x, v in [(0.35, 1.0), (0.79, 0.5), (0.03, 1.25)]:
        last_safe = tried[furthest(x + H * v + H**2 / 2 * tried, v + H * tried) <= 1].max()
        env.reset(options={"state": [x, v]})
        info = env.step([1.0])[4]
        assert info["guard"] == "replaced"
        assert 0.2 < last_safe < 0.9
        assert last_safe - gap - 0.05 < info["applied_action"][0] <= last_safe + 0.02


def test_from_a_hopeless_start_it_says_so_and_brakes():
    env = Guard(between_walls(), library=STORED)
    assert env.reset(options={"state": [0.8, 1.5]})[1]["guard"] == "unsafe"
    info = env.step([1.0])[4]
    assert (info["guard"], info["applied_action"][0]) == ("unsafe", pytest.approx(-1, abs=0.02))


def test_the_agent_is_changed_only_where_its_library_would_break_a_limit():
    env, start = between_walls(), {"state": [-0.5, 0]}
    plain, guarded = (EMOMPC(env, 1, library=STORED, guard=guard) for guard in (False, True))
    runs = [rollout(env, agent, options=start) for agent in (plain, guarded)]
    assert runs[0].info["violation"] > 1e-3
    assert runs[1].info["violation"] == 0
    assert runs[1].observations[:, 0].max() > 0.98
    np.testing.assert_array_equal(runs[0].actions[:5], runs[1].actions[:5])
    guarded([0.8, 1.5])
    assert (plain.guard_status, guarded.guard_status) == (None, "unsafe")
    assert guarded([[0, 0], [0.8, 1.5]]).shape == (2, 1)
    assert guarded.guard_status.tolist() == ["passed", "unsafe"]


def test_the_backup_is_stored_with_the_library_and_needs_no_build_then(tmp_path, monkeypatch):
    monkeypatch.setattr("emompc_gym.environment.guard.providing._built", None)
    EMOMPC(between_walls(), library=STORED, guard=True).library.save(tmp_path / "again.npz")
    first, again = (Library.load(each).backup for each in (STORED, tmp_path / "again.npz"))
    for name, array in first.stored()[1].items():
        np.testing.assert_array_equal(again.stored()[1][name], array)
    assert again.steps == first.steps


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("guard_first", lambda array: array[:-1]),
        ("guard_hidden", lambda array: array * np.nan),
        ("guard_spans", np.negative),
        ("guard_end_set", np.ravel),
    ],
)
def test_a_backup_whose_parts_do_not_match_is_refused(tmp_path, name, spoil):
    for source, kind, load in [
        (STORED, archive.LIBRARY, Library.load),
        (DATA / "backup-v1.npz", archive.BACKUP, Backup.load),
    ]:
        assert load(source)
        header, arrays = archive.read_archive(source, kind)
        archive.write_archive(tmp_path / "spoilt.npz", header, arrays | {name: spoil(arrays[name])}, kind)
        with pytest.raises(LibraryError, match="not a valid"):
            load(tmp_path / "spoilt.npz")


def test_what_cannot_be_guarded_is_named():
    with pytest.raises(InputError, match="nothing to guard"):
        Guard(heavier())
    with pytest.raises(InputError, match="a guard needs a model"):
        Guard(gym.make("emompc_gym/EVCruise-v0"))
    with pytest.raises(InputError, match="put it inside"):
        Guard(gym.wrappers.RescaleAction(between_walls(), np.float32([0]), np.float32([1])))


@slow
def test_a_backup_for_another_model_is_not_used():
    x, v, u = map(ca.SX.sym, "xvu")
    weaker = between_walls(walled().replace(state=[x, v], control=u, dynamics=[v, u / 2]))
    accepted, violations, _ = hostile(Guard(batch(weaker, 300), library=STORED))
    assert accepted.any()
    assert violations[accepted].max() == 0


@slow
@pytest.mark.parametrize("options", [{"action_delay": 3}, {"sensor_noise": 0.003}])
def test_delay_and_noise_are_allowed_for(options):
    accepted, violations, _ = hostile(Guard(batch(between_walls(**options), 1000), library=STORED))
    assert accepted.sum() > 300
    assert violations[accepted].max() == 0


@slow
def test_verify_finds_a_guard_whose_margins_are_for_another_environment():
    exact, late = between_walls(), between_walls(action_delay=2)
    agent = EMOMPC(exact, library=STORED, guard=True)
    passed, missed = (verify(agent, env, runs=200) for env in (exact, late))
    assert passed["guard"]["runs"] > 100
    assert (passed["guard"]["broken"], "guard" in passed["missed"]) == (0, False)
    assert missed["guard"]["broken"] > 10
    assert "its guard fails" in str(missed)
    assert verify(lambda seen: [1.0], Guard(late, library=STORED), runs=20)["guard"]["broken"] == 0


@slow
def test_a_wrong_mass_gets_a_margin():
    x, v, u, mass = map(ca.SX.sym, ("x", "v", "u", "mass"))
    problem = walled().replace(state=[x, v], control=u, parameters=mass, dynamics=[v, u / mass])
    exact, heavy = (
        ProblemEnv(problem, RANGES | {"mass": [1.0]}, parameters=[1], max_steps=60, mismatch=mismatch)
        for mismatch in (None, {"mass": (1, 1.1)})
    )
    guarded = Guard(batch(heavy, 1000))
    accepted, violations, _ = hostile(guarded)
    assert accepted.sum() > 300
    assert violations[accepted].max() == 0
    assert guarded.backup.margins.min() > 100 * Guard(exact).backup.margins.max()


@slow
def test_a_rate_limit_is_kept_in_someone_elses_environment():
    env = Guard(ProblemWrapper(between_walls(), walled(rate_bounds=(-3, 3)), RANGES))
    env.reset(options={"state": [0, 0]})
    steps = [env.step(action) for action in bang_bang((1,), 60, seed=3)]
    assert np.abs(np.diff([0, *(step[4]["applied_action"][0] for step in steps)])).max() == pytest.approx(0.3, abs=1e-5)
    assert 0.5 < max(abs(step[0][0]) for step in steps) <= 1


@slow
def test_a_limit_on_two_controls_is_kept_and_an_equality_is_named():
    x, y, a, b = map(ca.SX.sym, "xyab")
    problem = Problem(
        state=[x, y],
        control=[a, b],
        dynamics=[a + 0.3 * x, b],
        running_cost=[a**2 + b**2, x**2 + y**2],
        inequality=[a**2 + b**2 <= 0.5, x**2 + y**2 <= 1],
        terminal_equality={"home": y},
        control_bounds=(-1, 1),
        horizon=15,
        h=0.1,
    )
    env = ProblemEnv(problem, {"x": [-0.7, 0.7], "y": [-0.7, 0.7]}, max_steps=60)
    with pytest.warns(ModelWarning, match="does not keep 'home'"):
        envs = Guard(batch(env, 300))
    assert (envs.reset(seed=0)[1]["guard"] == "passed").all()
    steps = [envs.step(actions) for actions in bang_bang((300, 2), 60)]
    assert max((step[4]["applied_action"] ** 2).sum(axis=1).max() for step in steps) == pytest.approx(0.5, abs=1e-5)
    assert 0.98 < max((step[0][:, :2] ** 2).sum(axis=1).max() for step in steps) <= 1


class Taskless(Room):
    def observe(self, now):
        return super().observe(now) | {"heater": type(super().observe(now)["warmth"])(now.heater, 0, 20)}

    def tasks(self):
        return {}


@slow
@pytest.mark.parametrize("plant", [Taskless, Room])
def test_a_users_plant_is_kept_from_its_ending(plant):
    """The room's problem does not know that the heater is slow, so there the guard needs a margin."""
    assert rollout(PlantEnv(plant()), lambda seen: [-1.0]).info["ending"] == "frozen"
    run = rollout(Guard(PlantEnv(plant())), lambda seen: [-1.0])
    assert run.finished
    assert 8 <= run.observations[:, 0].min() < 9
