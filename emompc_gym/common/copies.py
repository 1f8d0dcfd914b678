"""Copies of records: altered, joined, or with addresses of their own."""

import copy
from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numpy as np

Record = TypeVar("Record")


def altered(record: Record, **attributes: Any) -> Record:
    """Nothing is checked, so the record may be a frozen dataclass, and the new values CasADi expressions."""
    changed = copy.copy(record)
    vars(changed).update(attributes)
    return changed


def joined(parts: Sequence[Record]) -> Record:
    """Named tuples of arrays, or of such tuples, as one with the rows of all."""
    fields = zip(*cast(Any, parts), strict=True)
    return type(parts[0])(*(joined(each) if isinstance(each[0], tuple) else np.concatenate(each) for each in fields))


class Linked:
    """It holds addresses, which mean nothing to a copy or a pickle. So those make their own, by `_link`."""

    def _link(self) -> None:
        raise NotImplementedError

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._link()
