"""`fit_parameters`, on logs whose truth is known."""

import datetime

import casadi as ca
import numpy as np
import pytest
import scipy.io
from logs import NOISE, RANGES, TRUTH, encoder, experiment, pendulum

from emompc_gym import InputError, ModelWarning, Problem, ProblemEnv, Sensor, fit_parameters
from emompc_gym.identification.logs import Wanted, read_logs

LOG = experiment()


def fitted(log, problem=None, ranges=RANGES, **options):
    return fit_parameters(problem or pendulum(), log, ranges, sensors=encoder, **options)


def assert_holds_the_truth(fit, within):
    for name, error in fit.errors.items():
        assert abs(fit.values[name] - TRUTH[name]) < 3.5 * error < within * TRUTH[name]


def test_a_fault_in_the_held_out_log_is_blamed_on_that():
    with pytest.raises(InputError, match="the held-out log"):
        fitted(LOG, held_out={"time": [0, 1]})


def test_it_finds_the_parameters_the_first_state_and_the_noise(tmp_path):
    fit = fitted(LOG, held_out=experiment(1))
    assert_holds_the_truth(fit, within=0.15)
    assert fit.first_states == [pytest.approx({"angle": 0.3, "rate": -0.5}, abs=0.05)]
    assert [fit.rms["angle"], fit.held_out_rms["angle"]] == pytest.approx([NOISE] * 2, rel=0.2)
    assert fit.is_simulated
    assert "held out" in str(fit)
    assert len(fit.plot(tmp_path / "fit.png").axes) == 2

    env = ProblemEnv(pendulum(), {"angle": [-1, 1], "rate": [-1, 1]} | fit.values, mismatch=fit.mismatch)
    assert env.reset(seed=0)[0][2:] == pytest.approx(list(fit.values.values()))
    assert np.ptp(fit.mismatch["gain"]) * fit.values["gain"] == pytest.approx(4 * fit.errors["gain"])


@pytest.mark.slow
def test_without_noise_it_is_exact_over_several_logs_with_gaps_and_a_coarse_step():
    first, second = (experiment(seed, noise=0) for seed in (1, 2))
    first = {name: np.delete(values, range(80, 130)) for name, values in first.items()}
    second["angle"][::3] = np.nan
    fit = fitted([first, second], pendulum(h=5.0))
    assert fit.values == pytest.approx(TRUTH, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("gusts", [0, 0.2])
def test_an_unstable_plant_is_fitted_from_a_log_in_closed_loop(gusts):
    fit = fitted(experiment(side=-1, rows=1000, noise=0.002, gusts=gusts), pendulum(-1), RANGES | {"damping": 0.4})
    assert_holds_the_truth(fit, within=0.15)
    assert not fit.is_simulated
    assert fit.rms["angle"] < 0.004


@pytest.mark.slow
def test_parameters_that_the_data_cannot_tell_apart_are_named():
    angle, rate, torque, stiffness, damping, gain, lever = map(ca.SX.sym, ("angle", "rate", "torque", *TRUTH, "lever"))
    rates = [rate, lever * gain * torque - stiffness * ca.sin(angle) - damping * rate]
    problem = pendulum().replace(parameters=[*TRUTH, "lever"], dynamics=rates)
    with pytest.warns(ModelWarning, match="cannot tell gain and lever apart") as warned:
        fit = fitted(LOG, problem, RANGES | {"lever": (0.5, 2)})
    assert warned[0].filename == __file__
    assert fit.values["gain"] * fit.values["lever"] == pytest.approx(TRUTH["gain"], rel=0.05)
    assert (fit.indistinct, fit.errors["gain"]) == ([("gain", "lever")], np.inf)
    assert fit.errors["stiffness"] < 0.1


@pytest.mark.slow
def test_a_discrete_model_takes_a_forecast_from_the_log_and_its_state_as_the_sensor():
    x, u, kept, inflow = map(ca.SX.sym, ("x", "u", "kept", "inflow"))
    model = {"parameters": kept, "forecast": inflow, "next_state": kept * x + u + inflow, "h": 2, "horizon": 2}
    problem = Problem(state=x, control=u, running_cost=[x**2, u**2], control_bounds=(0, 1), **model)
    controls, inflows = np.random.default_rng(0).random((2, 40))
    states = [3.0]
    for added in controls + inflows:
        states.append(0.8 * states[-1] + added)
    log = {"time": 2.0 * np.arange(40), "u": controls, "inflow": inflows, "x": states[:-1]}
    assert fit_parameters(problem, log, {"kept": (0, 1)}).values == pytest.approx({"kept": 0.8})


def read(source, columns=None, time_unit=None):
    (log,) = read_logs(source, Wanted(["heater"], ["T"], columns or {}, time_unit), "the log")
    return np.column_stack([log.times, log.columns["heater"], log.columns["T"]])


EXPECTED = [[0, 0, 20.5], [30, 100, np.nan], [90, 100, 22.25]]
ISO = ["2026-12-31T23:59:15", "2026-12-31T23:59:45", "2027-01-01T00:00:45"]


@pytest.mark.parametrize(
    "text",
    [
        "time,heater,T\n5,0,20.5\n35,100,\n95,100,22.25\n",
        "# a rig\nT (°C);Time [s];Heater %\n20,5;0;0\nn/a;30;100\n22,25;90;100\n",
        "t\tHEATER\tT\n0\t0%\t20.5 °C\n30\t100%\tNaN\n90\t100%\t22.25 °C\n",
        f"timestamp,heater,T\n{ISO[2]}Z,100,22.25\n{ISO[1]}Z,100,\n{ISO[0]}Z,0,20.5\n",
        "Date;Time;heater;T\n31.12.2026;23:59:15;0;20,5\n31.12.2026;23:59:45;100;\n01.01.2027;00:00:45;100;22,25\n",
        "time,heater,T\n1/2/27 11:59:15 PM,0,20.5\n1/2/27 11:59:45 PM,100,-\n1/3/27 12:00:45 AM,100,22.25\n",
        "time,heater,T\n31 Dec 2026 23:59:15,0,20.5\n31 Dec 2026 23:59:45,100,\n1 Jan 2027 00:00:45,100,22.25\n",
        "time,heater,T\n23:59:15.5,0,20.5\n23:59:45.5,100,\n00:00:45.5,100,22.25\n",
    ],
)
def test_a_log_is_read_as_people_save_it(tmp_path, text):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    np.testing.assert_allclose(read(tmp_path / "log.csv"), EXPECTED)


def test_columns_are_mapped_and_times_converted(tmp_path):
    (tmp_path / "bare.txt").write_text("20.5 0 0\nnan 100 30\n22.25 100 90\n")
    np.testing.assert_allclose(read(tmp_path / "bare.txt", {"time": 2, "heater": 1, "T": 0}), EXPECTED)
    arrays = {"Q1": [0, 100, 100], "T": [20.5, None, 22.25]}
    for times in (
        {"time (ms)": [0, 3e4, 9e4]},
        {"time": np.array(ISO, "M8[s]")},
        {"t": [*map(datetime.datetime.fromisoformat, ISO)]},
    ):
        np.testing.assert_allclose(read(arrays | times, {"heater": "Q1"}, "min") * [60, 1, 1], EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,power,T\n0,1,2\n1,1,2\n", "no column for heater. Its columns are time, power, T"),
        ("time,heater,T\n0,1,2\n2,1,2\n1,1,2\n", "line 4: the time falls"),
        ("time,heater,T\n0,1,2\n1,1,2\n2,1,ERR\n", "line 4: T must be a finite number, not 'ERR'"),
        ("time,heater,T\n0,1,2\n,1,2\n2,1,2\n", "line 3: the time must be"),
        ("time,heater,T\n0,1,2\n1,1,2\n2,1,2-\n", "line 4: T must be a finite number, not '2-'"),
        ("time,heater,T\n46095.9931,1,2\n46095.9934,1,2\n", "may be a spreadsheet's date"),
        ("time (min),heater,T\n0,1,2\n1,1,2\n", "time_unit="),
        ("time,heater,T (in),T (out)\n0,1,2,3\n1,1,2,3\n", "may both be 'T'"),
    ],
)
def test_a_fault_in_a_log_is_named(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read(tmp_path / "log.csv")


def test_mistakes_in_the_arguments_are_named():
    for ranges, message in [
        ({"mass": (1, 2)}, "unknown parameter 'mass'"),
        (RANGES | {"gain": (2, 1)}, "gain needs"),
        (TRUTH, "no parameter to fit"),
        ({"gain": (1, 2)}, "no column for stiffness"),
    ]:
        with pytest.raises(InputError, match=message):
            fitted(LOG, ranges=ranges)


@pytest.mark.parametrize("name", ["steps", "random_steps"])
def test_the_heaters_of_a_tclab(reference_data, name):
    heaters, temperatures, powers = (ca.SX.sym(each, 2) for each in "HTQ")
    gains, (loss, exchange, lag, room) = ca.SX.sym("gain", 2), map(ca.SX.sym, ("loss", "exchange", "lag", "room"))
    heating = gains * powers - loss * (heaters - room) + exchange * (heaters[::-1] - heaters)
    model = {"parameters": [gains, loss, exchange, lag, room], "dynamics": [heating, (heaters - temperatures) / lag]}
    ranges = dict.fromkeys(("gain_0", "gain_1", "loss"), (1e-4, 0.1))
    fit = fit_parameters(
        Problem(state=[heaters, temperatures], control=powers, running_cost=powers, control_bounds=(0, 100), **model),
        reference_data / "logs" / "tclab" / f"{name}.txt",
        ranges | {"exchange": (0, 0.05), "lag": (1, 100), "room": (10, 35)},
        sensors=lambda now: {name: Sensor(now[name], 0, 120) for name in ("T_0", "T_1")},
        columns={"Q_0": "Heater 1", "Q_1": "Heater 2", "T_0": "Temperature 1", "T_1": "Temperature 2"},
    )
    assert np.sqrt(np.mean(np.square(list(fit.rms.values())))) < 0.65


def test_the_published_mass_and_friction_of_the_emps(reference_data):
    data = scipy.io.loadmat(reference_data / "logs" / "emps" / "DATA_EMPS.mat")
    q, v, force, mass, viscous, dry, offset = map(ca.SX.sym, ("q", "v", "force", "mass", "viscous", "dry", "offset"))
    rates = [v, (force - viscous * v - dry * ca.sign(v) - offset) / mass]
    model = {"parameters": [mass, viscous, dry, offset], "dynamics": rates, "running_cost": [force**2, q**2], "h": 0.01}
    fit = fit_parameters(
        Problem(state=[q, v], control=force, control_bounds=(-400, 400), **model),
        {"time": data["t"], "q": data["qm"], "force": data["vir"] * data["gtau"]},
        {"mass": (10, 500), "viscous": (10, 1000), "dry": (0, 100), "offset": (-20, 20)},
    )
    assert list(fit.values.values()) == pytest.approx([95.11, 203.50, 20.39, -3.16], rel=0.1)
