"""The `emompc` command. Results go to standard output, progress to standard error."""

import gc
import io
import logging
import sys
from collections.abc import Sequence

import click

from ..common.interrupts import interruptible
from ..common.progress import LOG, OnceEach
from ..common.version import __version__
from ..errors import InputError
from .build import build
from .compare import compare
from .export import export
from .inspect import inspect
from .run import run
from .verify import verify


@click.group(
    commands=[run, compare, verify, build, inspect, export],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="emompc")
def emompc() -> None:
    """Explicit multiobjective model predictive control."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 0 on success, 1 if a run does not finish or a verdict is a miss, and 2 after a user's mistake."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows a pipe has a code page, which lacks many letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return interruptible(emompc.main)(arguments, prog_name="emompc", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.UsageError as error:
        message = f"{error.format_message()} See '{error.ctx.command_path if error.ctx else 'emompc'} --help'."
    except InputError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (click.Abort, KeyboardInterrupt):
        print("Interrupted. A build resumes where it stopped when the command is run again.", file=sys.stderr)
        return 130
    print(f"Error: {message}", file=sys.stderr)
    return 2


def console() -> None:
    # Numba and Matplotlib make a million lasting objects. Searching them for garbage, as they load and
    # again at exit, would take a third of a short run.
    gc.set_threshold(1_000_000)
    LOG.addHandler(OnceEach())
    LOG.setLevel(logging.INFO)
    code = main()
    gc.freeze()
    sys.exit(code)
