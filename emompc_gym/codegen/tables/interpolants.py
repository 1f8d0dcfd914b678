"""Reading the table of a `casadi.interpolant`.

CasADi has no way to ask for it, but the C that it generates holds every number. What is read from there is checked
against the interpolant itself.
"""

import re

import casadi as ca
import numpy as np

from ...common.checks import Floats
from ...errors import InputError
from .splines import Spline

_ARRAY = re.compile(r"static const casadi_\w+ (\w+)\[(\d+)\] =\s*\{([^}]*)\}")
_CALL = re.compile(r"^\s+(?:casadi_|CASADI_PREFIX\()(?:interpn|nd_boor_eval)\)?\((.*)\);", re.MULTILINE)
_TRIAL_POINTS = 16


def is_interpolant(function: ca.Function) -> bool:
    return function.class_name() in ("LinearInterpolant", "BSplineInterpolant")


def as_arithmetic(interpolant: ca.Function) -> ca.Function:
    """The same function, of arithmetic and entries of arrays."""
    name = interpolant.name()
    if interpolant.n_in() > 1 or interpolant.size2_in(0) > 1:
        raise InputError(f"the table {name} must be made with its grid and values, and take one point at a time")
    point = ca.SX.sym("point", interpolant.numel_in(0))
    try:
        spline = _spline_of(interpolant)
    except (LookupError, ValueError):
        raise InputError(f"the table {name} cannot be read under CasADi {ca.__version__}; use casadi.pw_lin") from None
    if not np.isfinite(spline.coefficients).all():
        raise InputError(f"the table {name} holds NaN or infinity; fill in its missing values")
    function = ca.Function(name, [point], [spline.at(point)], {"cse": True})

    rng = np.random.default_rng(0)
    points = np.array([rng.uniform(knots[0], knots[-1], _TRIAL_POINTS) for knots in spline.knots])
    ours, theirs = (each.map(_TRIAL_POINTS)(points).full() for each in (function, interpolant))
    if not np.allclose(ours, theirs, rtol=0, atol=1e-9 * np.abs(spline.coefficients).max()):
        raise InputError(f"the table {name} is misread under CasADi {ca.__version__}; use casadi.pw_lin")
    return function


def _spline_of(interpolant: ca.Function) -> Spline:
    generator = ca.CodeGenerator("table")
    generator.add(interpolant)
    source = generator.dump()
    arrays = {name: _numbers(text, int(size)) for name, size, text in _ARRAY.findall(source)}
    # Both of CasADi's routines take the result, the number of axes, all their points, and where each axis begins.
    (call,) = _CALL.findall(source)
    _, _, points, offsets, *others = (argument.strip() for argument in call.split(","))
    axes = np.split(arrays[points], arrays[offsets][1:-1].astype(int))
    if interpolant.class_name() == "LinearInterpolant":
        return Spline([np.pad(axis, 1, "edge") for axis in axes], [1] * len(axes), arrays[others[0]], True)
    degrees, _, coefficients = others[:3]
    return Spline(axes, arrays[degrees].astype(int).tolist(), arrays[coefficients], False)


def _numbers(text: str, size: int) -> Floats:
    """C leaves out the zeros at an array's end."""
    given = [float(each) for each in text.replace("casadi_", "").split(",")]  # which precedes inf and nan
    return np.pad(given, (0, size - len(given)))
