"""Ctrl-C that is never lost.

CasADi swallows a `KeyboardInterrupt`, turns it into an unrelated error, or reports it as a failed solve whose
result would then be used. LLVM's callbacks swallow it too, and in `concurrent.futures` it can leave a lock held.
A program's own signal handler is left alone.
"""

import functools
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def interruptible(function: Function) -> Function:
    """For a long call. After Ctrl-C it ends in `KeyboardInterrupt`, as does every marked call within it."""
    return _watched(function, hold=False)


def finishing(function: Function) -> Function:
    """For a short call. It finishes before Ctrl-C takes effect, unless that is pressed twice."""
    return _watched(function, hold=True)


def in_background(function: Callable[..., Any], *arguments: Any) -> Any:
    """For a long call into a library that releases the GIL. Ctrl-C ends the wait, and the call runs on by itself."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(function(*arguments))
        except Exception as error:  # the caller gets it
            outcome.set_exception(error)

    (thread := threading.Thread(target=run, daemon=True)).start()
    while thread.is_alive():
        time.sleep(0.02)  # on Windows, Ctrl-C does not end a wait for a lock
    return outcome.result()


class _Handler:
    def __init__(self) -> None:
        self.pressed = self.holding = False

    def __call__(self, number: int, frame: Any) -> None:
        pressed_before, self.pressed = self.pressed, True
        if pressed_before or not self.holding:
            raise KeyboardInterrupt


def _watched(function: Function, hold: bool) -> Function:
    """Not a context manager: Ctrl-C could strike as one is left, and keep it from cleaning up."""

    @functools.wraps(function)
    def watched(*arguments: Any, **options: Any) -> Any:
        found = signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None
        handler: Any = _Handler() if found is signal.default_int_handler else found
        if not isinstance(handler, _Handler):
            return function(*arguments, **options)
        was_holding = handler.holding
        try:
            handler.holding = hold or was_holding
            if handler is not found:
                signal.signal(signal.SIGINT, handler)
            return function(*arguments, **options)
        finally:
            pressed, handler.pressed, handler.holding = handler.pressed, False, True  # nothing strikes from here on
            if handler is not found and signal.getsignal(signal.SIGINT) is handler:
                signal.signal(signal.SIGINT, found)
            handler.pressed, handler.holding = handler.pressed or pressed, was_holding
            if handler.pressed and not was_holding:
                raise KeyboardInterrupt from None

    return cast(Function, watched)
