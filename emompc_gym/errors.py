"""The errors that a user's mistake raises."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause."""


class LibraryError(InputError):
    """A library is damaged, foreign, too new, or made for another problem."""


class LibraryWarning(UserWarning):
    """A library failed its check in closed loop."""


class AccuracyWarning(UserWarning):
    """A problem's substeps are too few for its dynamics."""


class ModelWarning(UserWarning):
    """A model is NaN or infinite somewhere in its ranges, or a constraint may not mean what it seems to."""


class TrackWarning(UserWarning):
    """A track seems too tight or too narrow for the car at its speed."""


class BudgetWarning(UserWarning):
    """A budget has slipped out of reach on the way."""
