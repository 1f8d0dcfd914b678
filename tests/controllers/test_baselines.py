import casadi as ca
import numpy as np
import pytest
from copies import copy_of
from emompc_gym.controllers import EMOMPC, LQR, NMPC, PICruise, PreviewMPC, PurePursuit
from examples import CART_GRID, cart

from emompc_gym import InputError, Problem, ProblemEnv, Status, build_library, rollout
from emompc_gym.cruise import EVCruiseEnv, Route, global_front
from emompc_gym.race import RaceTrackEnv, Track

both_solvers = pytest.mark.parametrize("solver", ["native", "ipopt"])
ANGLES = np.linspace(0, 2 * np.pi, 100, endpoint=False)
RING = Track(40 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]))
STREET = Route([0, 150, 300], [14, 8, 8], [0.02, 0, 0], [0, 0, 2])


@pytest.mark.slow
@both_solvers
@pytest.mark.parametrize("point", [[0, 0, 0.15, 1.2, 0.015], [1.2, 0, 0.15, -1.2, -0.06]])
def test_at_a_node_nmpc_means_by_rho_what_the_library_does(race, solver, point):
    observation, explicit, online = np.array([*point, *[0] * 11]), EMOMPC(race), NMPC(race, solver=solver)
    for rho in (0, 0.15, 0.5, 0.8, 1):
        online.reset()
        assert online.eval(observation, rho) == pytest.approx(explicit.eval(observation, rho), abs=0.02)
    assert online.statuses == {Status.SOLVED: 5}


@both_solvers
def test_so_it_does_with_three_objectives(solver):
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    costs = [x**2 + 0.01 * u**2, u**2, (u - 1) ** 2]
    problem = Problem(state=x, control=u, dynamics=u, running_cost=costs, control_bounds=(-2, 2), horizon=4, h=0.2)
    env, rho = ProblemEnv(problem), [0.4, 0.4, 0.2]
    explicit = EMOMPC(env, rho, library=build_library(problem, {"x": [0, 1]}, progress=False))
    assert NMPC(env, rho, solver=solver)([1.0]) == pytest.approx(explicit([1.0]), abs=1e-3)


@pytest.mark.parametrize(
    ("plant", "course", "rho", "tolerances"),
    [
        (RaceTrackEnv, "harbour", 0.3, (0.12, 0.001)),  # the deviation is the square of an offset that is 5% smaller
        (RaceTrackEnv, "harbour", 0.8, (0.06, 0.001)),
        (EVCruiseEnv, "simple", 0.3, (0.003, 0.005)),
        (EVCruiseEnv, "simple", 0.8, (0.011, 0.005)),
    ],
)
@pytest.mark.slow
def test_the_library_drives_nearly_as_the_online_solver_does(plant, course, rho, tolerances):
    env = copy_of(plant, course)
    agent = NMPC(env, rho)
    online, explicit = rollout(env, agent), rollout(env, EMOMPC(env, rho))
    assert (online.finished, agent.failures) == (True, 0)
    np.testing.assert_array_less(np.abs(explicit.objectives / online.objectives - 1), tolerances)


def test_both_solvers_drive_alike():
    env = ProblemEnv(cart(), CART_GRID, start=[1.5, 0.5], max_steps=15)
    native, ipopt = (rollout(env, NMPC(env, 0.3, solver=solver)) for solver in ("native", "ipopt"))
    np.testing.assert_allclose(native.actions, ipopt.actions, atol=2e-3)


def test_a_failed_solve_goes_on_with_the_last_plan_and_is_counted():
    x, u = ca.SX.sym("x"), ca.SX.sym("u")
    costs = [(ca.sqrt(x) - 1) ** 2 + 0.1 * u**2, u**2]
    problem = Problem(state=x, control=u, dynamics=u, running_cost=costs, control_bounds=(-1, 1), horizon=4, h=0.2)
    plan = build_library(problem, {"x": [2, 3]}, progress=False).control([3], 0.0)
    agent = NMPC(ProblemEnv(problem, start=[3]), 0)
    np.testing.assert_allclose([agent([3.0]), agent([-5.0]), agent([-5.0])], plan[:3], atol=1e-4)
    assert (agent.failures, agent.statuses[Status.SOLVED]) == (2, 1)


def test_without_a_feasible_control_nmpc_violates_least():
    agent = NMPC(ProblemEnv(cart()), 0.5)
    assert agent([1.9, 2.0]) == pytest.approx([-1], abs=1e-4)
    assert (agent.statuses[Status.INFEASIBLE], agent.failures) == (1, 0)


@pytest.mark.parametrize("controller", [LQR, PurePursuit, PreviewMPC])
@pytest.mark.slow
def test_on_a_ring_the_offset_settles_where_the_price_of_time_puts_it(controller):
    env = copy_of(RaceTrackEnv, RING)
    # d² + price (κ d - 1) is least at d = price κ / 2, which at this rho is 0.53 m.
    safe, faster = (rollout(env, controller(env, rho)) for rho in (0, 0.3))
    assert safe.observations[-1, 3] == pytest.approx(0, abs=0.03)
    assert faster.observations[-1, 3] == pytest.approx(0.53, abs=0.05)


@pytest.mark.parametrize("controller", [LQR, PurePursuit])
@pytest.mark.parametrize(
    "arguments", [{"track": "harbour"}, {"track": "crossover", "speed": 22}, {"speed": 6, "h": 0.1}]
)
@pytest.mark.slow
def test_classical_steering_laps_and_trades_deviation_for_time(controller, arguments):
    env = copy_of(RaceTrackEnv, **arguments)
    runs = [rollout(env, controller(env, rho)) for rho in (0, 0.4, 0.8)]
    assert all(run.finished for run in runs)
    assert (np.diff([run.objectives for run in runs], axis=0) * [1, -1] > 0).all()


@pytest.mark.parametrize(("controller", "route"), [(PICruise, "hilly"), (PICruise, "random-2"), (PreviewMPC, STREET)])
@pytest.mark.slow
def test_cruise_baselines_keep_the_rules_and_trade_energy_for_time(controller, route):
    env = EVCruiseEnv(route)
    runs = [rollout(env, controller(env, rho)) for rho in (0.2, 1)]
    assert all(run.finished and not run.info["stops_run"] and run.info["max_speeding"] < 0.5 / 3.6 for run in runs)
    assert (np.diff([run.objectives for run in runs], axis=0) * [1, -1] > 0).all()


def test_preview_mpc_is_near_the_global_optimum():
    env = EVCruiseEnv(STREET)
    agent = PreviewMPC(env, 0.4)
    run = rollout(env, agent)
    assert run.info["energy_kwh"] == pytest.approx(
        global_front(env, corridor=True).energy_at(run.objectives[1]), rel=0.02
    )
    assert agent.failures == 0


def test_the_integral_removes_the_error_of_a_wrong_model():
    route = Route([0, 3000], 25)
    run = rollout(EVCruiseEnv(route, vehicle={"road_load": (300, 1, 0.6)}), PICruise(EVCruiseEnv(route), 0.5))
    assert run.states[-1, 0] == pytest.approx(0.9 * 25, abs=1e-3)


def test_a_controller_refuses_the_wrong_plant(race):
    with pytest.raises(InputError, match="PICruise drives EVCruiseEnv, not RaceTrackEnv"):
        PICruise(race)
    with pytest.raises(InputError, match="needs a track or a route"):
        PreviewMPC(ProblemEnv(cart()))
