"""Copies that differ in a few attributes."""

import copy
from typing import Any, TypeVar

Record = TypeVar("Record")


def altered(record: Record, **attributes: Any) -> Record:
    """Nothing is checked, so the record may be a frozen dataclass, and the new values CasADi expressions."""
    changed = copy.copy(record)
    vars(changed).update(attributes)
    return changed
