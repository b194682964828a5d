"""The ``admmkit`` command. Each subcommand is a module here with a ``run(arguments)``."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from admmkit.cli.parser import build_parser
from admmkit.cli.status import Status
from admmkit.cli.wording import in_flags

__all__ = ["main"]

_ENDS_SHOWN = 450


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, by default the process's own, and return the exit code."""
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack the letters of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = partial(_show_warning, set())
            # Imported only now, so that --help does not wait for PyLops and Numba.
            status = import_module(f"admmkit.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return _fail("interrupted.", Status.INTERRUPTED)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Status.FAILED
    except (ValueError, TypeError, LookupError, OverflowError, FileNotFoundError) as error:
        return _fail(error, Status.BAD_INPUT)
    except (OSError, ImportError, MemoryError) as error:
        return _fail(str(error) or "out of memory.", Status.FAILED)


def _fail(message: object, status: Status) -> int:
    text = in_flags(message)
    if len(text) > 2 * _ENDS_SHOWN:  # It quotes a long input, between the cause and the remedy.
        text = f"{text[:_ENDS_SHOWN]} ... {text[-_ENDS_SHOWN:]}"
    print(f"admmkit: error: {text}", file=sys.stderr)
    return status


def _show_warning(
    shown: set[str], message: Warning | str, *details: object, **more: object
) -> None:
    """Show each once, though a table that holds both Phi and y is looked at twice."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"admmkit: warning: {in_flags(message)}", file=sys.stderr)
