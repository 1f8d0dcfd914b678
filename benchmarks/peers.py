"""A weighted sum of the race MOCP in acados and in Fatrop, by multiple shooting. See horizons.py.

Both get the model that the native solver has, with the parameters that the symmetries fix as numbers. The trapezoid
rule is written on the nodes, which spares them its derivatives through the step.
"""

import contextlib
import ctypes
import io
import os
import sys
import tempfile
from pathlib import Path

import casadi as ca
import numpy as np

from emompc_gym.problem import transcription


class Model:
    """The data of a solve are the curvature and the two weights."""

    def __init__(self, problem):
        self.steps, self.h, self.d_max = problem.horizon, problem.h, problem.d_max
        self.x, self.u, self.data = x, u, data = ca.SX.sym("x", 5), ca.SX.sym("u"), ca.SX.sym("data", 3)
        p, weights, functions = ca.vertcat(0, 0, 0, data[0]), data[1:], problem.functions
        self.next = transcription.step(problem)(x, u, p)[0]
        self.cost = ca.dot(weights, functions["running_cost"](x, u, p))
        self.last_cost = ca.dot(
            weights, self.h / 2 * functions["running_cost"](x, 0, p) + functions["terminal_cost"](x, p)
        )
        self.offset = functions["inequality"](x, 0, p)[0] + self.d_max
        self.bounds = problem.control_bounds


def find_acados():
    """The folder into which comma-deps-acados was installed, or None. It has a CasADi of its own, which is not used."""
    if not (folder := os.environ.get("ACADOS")):
        return None
    root = Path(folder) / "acados"
    os.environ["ACADOS_SOURCE_DIR"], os.environ["TERA_PATH"] = (
        str(root / "install"),
        str(root / "install/bin/t_renderer"),
    )
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(root / "acados_template")
    sys.path.append(str(root))
    for name in ("blasfeo", "hpipm", "qpOASES_e"):
        ctypes.CDLL(str(root / f"install/lib/lib{name}.so"), ctypes.RTLD_GLOBAL)
    return folder


class Acados:
    """Its SQP, with exact Hessians: with the costs' alone it does not converge here.

    The time is acados's own count, without Python and without setting the start.
    """

    made = 0

    def __init__(self, model, qp_solver, blocks, warm):
        import acados_template

        Acados.made += 1
        ocp, self.model = acados_template.AcadosOcp(), model
        self.name = f"{qp_solver}, {blocks} blocks, {'warm' if warm else 'cold'} QP"
        for part, values in {
            ocp.model: {
                "name": f"race_{Acados.made}",
                **{"x": model.x, "u": model.u, "p": model.data, "disc_dyn_expr": model.next},
                **{"cost_expr_ext_cost": model.cost, "cost_expr_ext_cost_e": model.last_cost},
                **{"con_h_expr": model.offset, "con_h_expr_e": model.offset},
            },
            ocp.dims: {"N": model.steps},
            ocp.cost: {"cost_type": "EXTERNAL", "cost_type_e": "EXTERNAL"},
            ocp.constraints: {
                **{"x0": np.zeros(5), "idxbu": np.array([0]), "lbu": model.bounds[0], "ubu": model.bounds[1]},
                **{
                    f"{side}h{end}": np.array([sign * model.d_max])
                    for side, sign in (("l", -1), ("u", 1))
                    for end in ("", "_e")
                },
            },
            ocp.solver_options: {
                **{"tf": model.steps * model.h, "integrator_type": "DISCRETE", "nlp_solver_type": "SQP"},
                **{"hessian_approx": "EXACT"},
                **{"qp_solver": qp_solver, "qp_solver_cond_N": blocks, "hpipm_mode": "SPEED", "qp_solver_ric_alg": 0},
                **{
                    "qp_solver_warm_start": warm,
                    "nlp_solver_max_iter": 20,
                    "ext_fun_compile_flags": "-O3 -march=native",
                },
            },
        }.items():
            for name, value in values.items():
                setattr(part, name, value)
        ocp.parameter_values = np.array([0.0, 1, 0])
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.redirect_stdout(io.StringIO()),
        ):
            ocp.code_export_directory = folder
            self._solver = acados_template.AcadosOcpSolver(ocp, verbose=False)

    def set_tolerance(self, tolerance):
        for name, value in {"stat": tolerance, "comp": tolerance, "eq": 1e-5, "ineq": 1e-5}.items():
            self._solver.options_set(f"tol_{name}", value)

    def solve(self, state, data, states, controls, anew):
        """From that plan, and unless `anew` from the last multipliers. Returns the seconds and the new plan."""
        solver, steps = self._solver, self.model.steps
        if anew:
            solver.reset()
        for k in range(steps + 1):
            solver.set(k, "p", data)
            solver.set(k, "x", states[k] if k else state)
        for k in range(steps):
            solver.set(k, "u", controls[k])
        solver.set(0, "lbx", state)
        solver.set(0, "ubx", state)
        solver.solve()
        plan = (
            np.array([solver.get(k, name) for k in range(count)]) for name, count in (("x", steps + 1), ("u", steps))
        )
        return float(np.ravel(solver.get_stats("time_tot"))[0]), *plan


class Fatrop:
    """Through CasADi, which evaluates the model in its virtual machine. It takes no multipliers for a start."""

    name = "exact Hessian"

    def __init__(self, model):
        self.model = model
        stage = ca.Function("stage", [model.x, model.u, model.data], [model.next, model.cost, model.offset])
        last = ca.Function("last", [model.x, model.data], [model.last_cost, model.offset])
        states, start = [ca.SX.sym("x", 5) for _ in range(model.steps + 1)], ca.SX.sym("start", 5)
        variables, rows, cost = [], [], last(states[-1], model.data)[0]
        for k, x in enumerate(states[:-1]):
            variables += [x, u := ca.SX.sym("u")]
            reached, running, offset = stage(x, u, model.data)
            rows, cost = [*rows, states[k + 1] - reached, offset if k else x - start], cost + model.h * running
        rows.append(last(states[-1], model.data)[1])
        self._limits = np.concatenate([np.zeros(5) if row.numel() == 5 else [model.d_max] for row in rows])
        self._program = {"x": ca.vertcat(*variables, states[-1]), "p": ca.vertcat(start, model.data), "f": cost}
        self._program["g"], self._solvers = ca.vertcat(*rows), {}
        self._reach = np.tile([np.inf] * 5 + [model.bounds[1, 0]], model.steps + 1)[:-1]

    def set_tolerance(self, tolerance):
        if tolerance not in self._solvers:
            own = {"print_level": 0, "tol": tolerance, "mu_init": 10 * tolerance, "bound_push": 1e-5, "max_iter": 100}
            options = {"structure_detection": "auto", "equality": (self._limits == 0).tolist(), "fatrop": own}
            self._solvers[tolerance] = ca.nlpsol(
                "race", "fatrop", self._program, options | {"print_time": False, "record_time": True}
            )
        self._solver = self._solvers[tolerance]

    def solve(self, state, data, states, controls, anew):
        start = np.column_stack([[state, *states[1:]], [*controls, [0]]]).ravel()[:-1]
        limits = {"lbx": -self._reach, "ubx": self._reach, "lbg": -self._limits, "ubg": self._limits}
        plan = np.append(self._solver(x0=start, p=[*state, *data], **limits)["x"].full(), 0).reshape(-1, 6)
        return self._solver.stats()["t_wall_total"], plan[:, :5], plan[:-1, 5:]
