"""Explicit multiobjective MPC, and Gymnasium environments with conflicting objectives.

Importing the package registers its environments. All else loads on first use.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from .common.version import __version__ as __version__
from .errors import AccuracyWarning, BudgetWarning, InputError, LibraryError, LibraryWarning, ModelWarning, TrackWarning
from .registration import register_plant

if TYPE_CHECKING:
    from .environment import Guard, MOProblemEnv, Plant, PlantEnv, ProblemEnv, ProblemWrapper, Sensor, Task, TrackPlant
    from .evaluation import Comparison, Rollout, Suite, compare, rho_slider, validate, verify
    from .evaluation.rollout import rollout
    from .explicit import ControlLaw, Library, Recipe, Validation, Verdict, build_library
    from .export import export_c
    from .identification import Fit, fit_parameters
    from .pareto import BlackBox, Front, Status, identify_invariances, solve_pareto, solve_pareto_many
    from .problem import Problem, check_symmetry

__all__ = [
    "AccuracyWarning",
    "BlackBox",
    "BudgetWarning",
    "Comparison",
    "ControlLaw",
    "Fit",
    "Front",
    "Guard",
    "InputError",
    "Library",
    "LibraryError",
    "LibraryWarning",
    "MOProblemEnv",
    "ModelWarning",
    "Plant",
    "PlantEnv",
    "Problem",
    "ProblemEnv",
    "ProblemWrapper",
    "Recipe",
    "Rollout",
    "Sensor",
    "Status",
    "Suite",
    "Task",
    "TrackPlant",
    "TrackWarning",
    "Validation",
    "Verdict",
    "build_library",
    "check_symmetry",
    "compare",
    "export_c",
    "fit_parameters",
    "identify_invariances",
    "register_plant",
    "rho_slider",
    "rollout",
    "solve_pareto",
    "solve_pareto_many",
    "validate",
    "verify",
]

# In a checkout, `controllers` and `libraries` lie beside this folder and not in it.
__path__ = pkgutil.extend_path(__path__, __name__)

# Each imports only those before it.
_PACKAGES = ("problem", "pareto", "explicit", "environment", "export", "evaluation", "identification")


def __getattr__(name: str) -> Any:
    for package in _PACKAGES if name in __all__ else ():
        if name in (found := importlib.import_module(f".{package}", __name__)).__all__:
            return getattr(found, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
