"""What a comparison keeps of one episode."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...common.checks import Floats
from ..rollout import Rollout
from .rules import Rules

_PATH_POINTS = 4000


@dataclass(frozen=True, eq=False)
class Run:
    """One agent at one rho, on one course, from one seed.

    Attributes:
        rho: None for an agent that takes none.
        ending: the environment's, or "error" if the agent raised or gave no valid action.
        objectives: None unless the run finished and kept the rules; only such runs are points of a front.
        violations: by name, in the plant's own terms.
        effort: the root mean square of the action.
        decision_times: in s; none for a run from a file.
        left_out: why it has no objectives; None if it has.
    """

    agent: str
    course: str
    rho: Any
    seed: int
    ending: str
    objectives: Floats | None = None
    violations: dict[str, float] = field(default_factory=dict)
    effort: float | None = None
    error: str | None = None
    decision_times: Floats = field(default_factory=lambda: np.zeros(0), repr=False)
    _states: Floats = field(default_factory=lambda: np.zeros((0, 0)), repr=False)  # thinned, for the picture
    left_out: str | None = None
    _timing: dict[str, float] | None = field(default=None, repr=False)  # a file keeps only this of the times

    @classmethod
    def of(
        cls, agent: str, course: str, rho: Any, seed: int, episode: Rollout, decision_times: Floats, rules: Rules
    ) -> "Run":
        score = episode._plant.score(episode)
        objection = rules.objection(episode, score)
        return cls(
            agent,
            course,
            rho,
            seed,
            episode.info["ending"],
            objectives=None if objection else score.objectives,
            left_out=objection,
            violations=score.violations,
            effort=float(np.sqrt(np.mean(episode.actions**2))),
            decision_times=decision_times,
            _states=episode.states[:: -(-len(episode.states) // _PATH_POINTS)].copy(),
        )

    @classmethod
    def failed(cls, agent: str, course: str, rho: Any, seed: int, error: Exception) -> "Run":
        return cls(
            agent, course, rho, seed, "error", error=f"{type(error).__name__}: {error}", left_out="raised an error"
        )

    def as_dict(self) -> dict[str, Any]:
        as_they_are = ("agent", "course", "seed", "ending", "violations", "effort", "error", "left_out")
        return {
            **{name: getattr(self, name) for name in as_they_are},
            "rho": np.asarray(self.rho).tolist(),
            "objectives": None if self.objectives is None else self.objectives.tolist(),
            "decision_us": timing([self]),
        }


def timing(runs: Sequence[Run]) -> dict[str, float] | None:
    """Of their decisions, in µs. For runs from a file, the percentiles are the medians of each run's."""
    if len(seconds := np.concatenate([run.decision_times for run in runs])):
        median, p99, worst = 1e6 * np.percentile(seconds, [50, 99, 100])
    elif kept := [list(run._timing.values()) for run in runs if run._timing]:
        (median, p99, _), worst = np.median(kept, axis=0), np.max(kept)
    else:
        return None
    return {"median": float(median), "p99": float(p99), "worst": float(worst)}
