"""How a solve ended."""

from enum import IntEnum


class Status(IntEnum):
    """How a solve ended; `message` explains each. Library files store these numbers, so they never change.

    A solve that ends as NOT_CONVERGED, INFEASIBLE or FAILED has been tried again from six other initial guesses.

    A plan is feasible if it breaks no constraint by more than 1e-6. That would be too lax in very small units, and too
    strict in very large ones. So a constraint that trial changes of the controls move by less than 1 is divided by that
    amount, and one that they move by over 1,000 by a thousandth of it. `Front.violation` is scaled likewise.
    """

    SOLVED = 0
    COLLAPSED = 1
    NOT_CONVERGED = 2
    INFEASIBLE = 3
    UNDEFINED = 4
    FAILED = 5
    UNUSED = 6

    @property
    def feasible(self) -> bool:
        """Whether the controls keep the constraints."""
        return self <= Status.NOT_CONVERGED

    @property
    def message(self) -> str:
        """What the status means, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.SOLVED: "every point converged",
    Status.COLLAPSED: "the objectives do not conflict here: one control is best for all",
    Status.NOT_CONVERGED: "feasible, but a point stopped short of the tolerance; raise max_iterations",
    Status.INFEASIBLE: "no feasible control was found; the least violating one is kept",
    Status.UNDEFINED: "outside the problem's domain, so not solved",
    Status.FAILED: "the model gave NaN or infinity; check it for divisions, roots and too long a step",
    Status.UNUSED: "not solved, because the symmetries map no state here",
}
