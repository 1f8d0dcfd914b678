"""What all environments share, and the environment of a user's own problem."""

from .problem_env import MOProblemEnv, ProblemEnv

__all__ = ["MOProblemEnv", "ProblemEnv"]
