"""Making an environment takes ten times as long as copying one, so each is made once in a process."""

import copy
import functools

import gymnasium as gym


def copy_of(kind, *arguments, **options):
    """A fresh environment of that class or id. The arguments must be hashable."""
    return copy.deepcopy(_original(kind, *arguments, **options))


@functools.cache
def _original(kind, *arguments, **options):
    return gym.make(kind, **options) if isinstance(kind, str) else kind(*arguments, **options)
