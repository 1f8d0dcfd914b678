"""The paper's MOCP written from its formulas and solved by IPOPT from many starts, without the package."""

import casadi as ca
import numpy as np

LOW, HIGH = np.array([-3, -6, -np.pi / 4, 0, -0.1]), np.array([3, 6, np.pi / 4, 10, 0.1])


def bicycle(x, u, speed=30.0, m=1275, inertia=1627, swapped=True):
    front, rear, l_f, l_r = 65100 * ca.cos(u), 54100, 1.0, 1.45
    c1, c3, c6 = -(front + rear) / (m * speed), front / m, l_f * front / inertia
    c2 = (-l_f * front + l_r * rear) / (inertia * speed)
    c4 = (-l_f * front + l_r * rear) / (m * speed) - speed
    c5 = -(l_f**2 * front + l_r**2 * rear) / (inertia * speed)
    if swapped:
        c2, c4 = c4, c2
    return [
        speed * ca.cos(x[2]) - x[3] * ca.sin(x[2]),
        speed * ca.sin(x[2]) + x[3] * ca.cos(x[2]),
        x[4],
        c1 * x[3] + c2 * x[4] + c3 * u,
        c4 * x[3] + c5 * x[4] + c6 * u,
    ]


class Reference:
    def __init__(self):
        controls, point, h = ca.SX.sym("u", 10), ca.SX.sym("point", 5), 0.05
        v_y, r, xi, d, kappa = point.elements()
        x, deviation, offsets = ca.vertcat(0, d, xi, v_y, r), 0, [d]
        for u in controls.elements():
            slopes = [0]
            for share in (0, 0.5, 0.5, 1):
                slopes.append(ca.vertcat(*bicycle(x + share * h * slopes[-1], u)))
            x = x + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
            offsets.append((1 - ca.hypot(kappa * x[0], 1 - kappa * x[1])) / kappa)
            deviation += h / 2 * (offsets[-2] ** 2 + offsets[-1] ** 2)
        objectives = ca.vertcat(deviation, -ca.atan2(kappa * x[0], 1 - kappa * x[1]) / kappa)
        weights, scales, target = (ca.SX.sym(name, 2) for name in "wst")
        program = {
            "x": controls,
            "p": ca.vertcat(point, weights, scales, target),
            "f": ca.dot(weights, objectives) + ca.sumsqr(scales * (objectives - target)),
            "g": ca.vertcat(*offsets[1:]),
        }
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 200}}
        self._solver = ca.nlpsol("reference", "ipopt", program, options)
        self._values = ca.Function("values", [controls, point], [objectives, program["g"]])

    def evaluate(self, controls, point):
        """The objectives, and the largest offset."""
        objectives, offsets = self._values(controls, point)
        return objectives.full().ravel(), np.abs(offsets.full()).max()

    def _best(self, point, goal, starts):
        results = [self._solver(x0=u, p=[*point, *goal], lbx=-0.5, ubx=0.5, lbg=-10, ubg=10) for u in starts]
        feasible = [result for result in results if self.evaluate(result["x"], point)[1] < 10 + 1e-5]
        return min(feasible, key=lambda result: float(result["f"]))["x"] if feasible else None

    def front(self, point, rng):
        """20 points, from ten starts for each end and three for each target; None if none is feasible."""
        starts = [np.zeros(10), np.full(10, 0.4), np.full(10, -0.4), *rng.uniform(-0.5, 0.5, (7, 10))]
        safe = self._best(point, [1, 0, 0, 0, 0, 0], starts)
        if safe is None:
            return None
        fast = self._best(point, [0, 1, 0, 0, 0, 0], [*starts, safe])
        points = [self.evaluate(end, point)[0] for end in (safe, fast)]
        low, span, last = np.min(points, axis=0), np.ptp(points, axis=0), safe
        for angle in np.linspace(0, np.pi / 2, 20)[1:-1] if span.min() > 1e-6 else []:
            target = low + span * (1 - np.sqrt(2) * np.array([np.cos(angle), np.sin(angle)]))
            found = self._best(point, [0, 0, *(1 / span), *target], [last, fast, rng.uniform(-0.5, 0.5, 10)])
            if found is not None:
                last = found
                points.append(self.evaluate(found, point)[0])
        return np.array(points)
