"""The `mctdh-sym` command. A subcommand's module is loaded only when it is wanted."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
import warnings
from importlib import import_module
from types import ModuleType
from typing import Any, cast

import click

FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3

# In the order of the help text.
_MODULES = {
    "example": "example",
    "check": "studies",
    "run": "run",
    "resume": "run",
    "show": "run",
    "plot": "plot",
    "analyze": "plot",
    "export": "plot",
    "converge": "studies",
    "scan": "studies",
    "paper": "paper",
}
_SOLVING = ("check", "run", "resume", "converge", "scan")


class _Signalled(BaseException):
    """Unwinds the program on a signal; its argument is the signal's number."""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        return getattr(import_module(f"{__name__}.{_MODULES[cmd_name]}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except ValueError as error:
            from hamiltonians.errors import InputError  # brings NumPy, which must wait for `_prepare`

            if not isinstance(error, InputError):
                raise
            message, status = _with_notes(f"Error: {error}", error), BAD_INPUT
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            message, status = _with_notes(f"Error: {place}{error.strerror or error}", error), FAILED
        except MemoryError as error:
            message, status = _with_notes(f"Error: out of memory. {error}", error), FAILED
        except (_Signalled, KeyboardInterrupt) as error:
            number = signal.Signals(error.args[0] if isinstance(error, _Signalled) else signal.SIGINT)
            message, status = _with_notes(f"Stopped by {number.name}.", error), 128 + number
        click.echo(message, err=True)
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="mctdh-sym")
def commands() -> None:
    """Ground states and dynamics of identical particles (MCTDHF, MCTDHB).

    \b
    To begin:
      mctdh-sym example torsion-laser > job.toml
      mctdh-sym run job.toml -o out.h5
      mctdh-sym plot out.h5

    Exit status: 0 done, 1 a write failed, 2 bad input, 3 did not converge or broke down, 128+N stopped by
    signal N.
    """


def main() -> None:
    """The entry point of the process."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may be beyond the locale's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.argv[1:2] and sys.argv[1] in _SOLVING:
        _prepare(sys.argv[1])
    try:
        commands(prog_name="mctdh-sym")
    finally:
        gc.freeze()  # the last collection, over all of numba, would take as long as a small job


def _prepare(command: str) -> None:
    """Settings for a process that solves. They have to precede the import of NumPy."""
    # OpenBLAS starts a spinning thread for each core as it loads. This way a stage starts them only if it
    # has work for them, and they sleep after 2^20 idle cycles, leaving the cores to the other threads.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Full collections would scan the imports' lasting objects again and again. Young cycles are still freed.
    gc.set_threshold(*gc.get_threshold()[:2], 100)
    # pyFFTW imports all of dask.array if it can, for an interface that we do not use.
    if command != "scan":
        sys.modules.setdefault("dask", cast(ModuleType, None))


def _stop(number: int, _frame: Any) -> None:
    raise _Signalled(number)


def _show_warning(message: Warning | str, *_where: Any, **_named: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def _with_notes(message: str, error: BaseException) -> str:
    return "\n".join([message, *getattr(error, "__notes__", ())])
