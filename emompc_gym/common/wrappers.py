"""Letting Gymnasium's array conversion pass the text that our infos hold.

`NumpyToTorch` and its kin convert every value of an info. They garble a string, and fail on the array of objects that a
vector environment gathers strings in. The conversion is a `singledispatch` function that is open to further types.
"""

import importlib.util
from typing import Any

import numpy as np


def register_text_conversion() -> None:
    """It changes only what fails or is garbled otherwise. Without array-api-compat there is no such conversion."""
    if importlib.util.find_spec("array_api_compat") is None:
        return
    from gymnasium.wrappers.array_conversion import array_conversion as convert

    of_numbers = convert.dispatch(np.ndarray)

    def of_array(value: np.ndarray, *target: Any, **options: Any) -> Any:
        if value.dtype.kind == "O":  # such as final_obs
            return [convert(each, *target, **options) for each in value]
        return value if value.dtype.kind == "U" else of_numbers(value, *target, **options)

    convert.register(str, lambda value, *_, **__: value)
    convert.register(np.ndarray, of_array)
