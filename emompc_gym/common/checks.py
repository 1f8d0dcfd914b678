"""Array types, and the checks that public functions run on their arguments."""

import contextlib
import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
SINGLE, DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
Record = TypeVar("Record")


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]."""
    if hasattr(value, "shape") and math.prod(value.shape) == 1:  # as CasADi gives a number
        with contextlib.suppress(Exception):  # a symbol refuses with that very class
            value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {allowed}, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if (checked := number(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return checked


def whole(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number(name, value, low, high)
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)


def finite_array(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Floats:
    """A new float64 array of `value`, which must be real, finite and of the given shape."""
    try:
        array = np.asarray(value)
    except Exception:  # a CasADi symbol refuses with that very class
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be an array of numbers, not {value!r:.80}")
    if shape is not None and len(shape) == 1 and array.shape[:1] == shape:
        array = as_vector(array)
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return np.array(array, dtype=np.float64, order="C")


def as_vector(array: np.ndarray) -> np.ndarray:
    """A column or a row with one axis, as CasADi has no other vectors. Any other array stays as it is."""
    return array.ravel() if array.ndim > 1 and array.size == max(array.shape) else array


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """`value` if it is one of `options`; the error suggests the closest."""
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value), known, n=1) or difflib.get_close_matches(str(value).lower(), known)
    hint = f"; did you mean {close[0]!r}?" if close else "."
    raise InputError(f"unknown {name} {value!r:.100}{hint} Choose from: {', '.join(known)}")


def takes_arguments(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*[None] * count)
    except TypeError:
        return False
    except ValueError:  # compiled code may not tell
        pass
    return True


@functools.cache
def _fields_of(kind: type) -> tuple[str, ...]:
    return tuple(inspect.signature(kind).parameters)


def as_dataclass(kind: type[Record], name: str, value: Any) -> Record:
    """`value` if it is a `kind`; otherwise the default one, with the fields of the dict `value` changed."""
    if isinstance(value, kind):
        return value
    if value is not None and not isinstance(value, Mapping):
        raise InputError(
            f"{name} must be a {kind.__module__}.{kind.__name__} or a dict of its fields, not {value!r:.80}"
        )
    known = _fields_of(cast(Any, kind))
    return kind(**{choice(f"{name} field", key, known): field for key, field in (value or {}).items()})


def check_undiscounted(gamma: Any) -> None:
    if number("gamma", gamma) != 1:
        raise InputError(f"the optimum is known only without a discount, so gamma must be 1, not {gamma:g}")
