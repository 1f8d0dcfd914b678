"""Explicit multiobjective MPC, and Gymnasium environments with conflicting objectives.

Importing the package registers its environments. All else loads on first use.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

import gymnasium

from .common.version import __version__ as __version__
from .errors import InputError, LibraryError, TrackWarning

if TYPE_CHECKING:
    from .environment import MOProblemEnv, ProblemEnv
    from .evaluation import Comparison, Rollout, compare, rho_slider, validate
    from .evaluation.rollout import rollout
    from .explicit import Library, Recipe, Validation, build_library
    from .export import export_c
    from .pareto import BlackBox, Front, Status, identify_invariances, solve_pareto, solve_pareto_many
    from .problem import Problem, check_symmetry

__all__ = [
    "BlackBox",
    "Comparison",
    "Front",
    "InputError",
    "Library",
    "LibraryError",
    "MOProblemEnv",
    "Problem",
    "ProblemEnv",
    "Recipe",
    "Rollout",
    "Status",
    "TrackWarning",
    "Validation",
    "build_library",
    "check_symmetry",
    "compare",
    "export_c",
    "identify_invariances",
    "rho_slider",
    "rollout",
    "solve_pareto",
    "solve_pareto_many",
    "validate",
]

# In a checkout, `controllers` and `libraries` lie beside this folder and not in it.
__path__ = pkgutil.extend_path(__path__, __name__)

_EXPORTS = {
    "environment": ("MOProblemEnv", "ProblemEnv"),
    "evaluation": ("Comparison", "Rollout", "compare", "rho_slider", "rollout", "validate"),
    "explicit": ("Library", "Recipe", "Validation", "build_library"),
    "export": ("export_c",),
    "pareto": ("BlackBox", "Front", "Status", "identify_invariances", "solve_pareto", "solve_pareto_many"),
    "problem": ("Problem", "check_symmetry"),
}


def __getattr__(name: str) -> Any:
    for module, names in _EXPORTS.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _register(name: str, module: str) -> None:
    # No wrappers: the environments check their input and limit their steps themselves, and far faster.
    for prefix in ("", "MO"):
        entry_point = f"{__name__}.{module}:{prefix}{name}Env"
        gymnasium.register(
            f"{__name__}/{prefix}{name}-v0",
            entry_point,
            vector_entry_point=f"{__name__}.{module}.env:Batched{prefix}{name}Env",
            order_enforce=False,
            disable_env_checker=True,
        )


_register("RaceTrack", "race")
_register("EVCruise", "cruise")
