"""The `mctdh-sym` command. A subcommand's module is loaded only when it is wanted."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import Any

import click

from mctdh_sym.cli.process import prepare, quiet_blas
from mctdh_sym.launcher import is_first, launch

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
# The commands that solve, and a module that brings in most of what each needs.
_SOLVING = {"check": "jobs.check"} | dict.fromkeys(("run", "resume", "converge", "scan"), "runs.run")
_IN_STEP = {"check", "run", "resume", "converge"}
_HELP = {"-h", "--help"}
_OWN_PROCESS = object()  # marks a call from `main`; any other caller's process is left as it is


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
            with warnings.catch_warnings(), _shared_out(ctx):
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except ValueError as error:
            from hamiltonians.errors import InputError  # brings NumPy, which must wait for `prepare`

            if not isinstance(error, InputError):
                raise
            message, status = _with_notes(f"Error: {error}", error), BAD_INPUT
        except RuntimeError as error:
            from mctdh_sym.processes import OutOfStepError

            if not isinstance(error, OutOfStepError):
                raise
            message, status = _with_notes(f"Error: {error}.", error), FAILED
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


@click.group(cls=_Commands, context_settings={"help_option_names": sorted(_HELP, key=len)})
@click.version_option(package_name="mctdh-sym")
@click.pass_context
def commands(ctx: click.Context) -> None:
    """Ground states and dynamics of identical particles (MCTDHF, MCTDHB).

    \b
    To begin:
      mctdh-sym example torsion-laser > job.toml
      mctdh-sym run job.toml -o out.h5
      mctdh-sym plot out.h5

    Exit status: 0 done, 1 a write, the memory or a process failed, 2 bad input, 3 did not converge or broke
    down, 128+N stopped by signal N.
    """
    if ctx.obj is _OWN_PROCESS and ctx.invoked_subcommand in _SOLVING and _HELP.isdisjoint(sys.argv):
        prepare(f"mctdh_sym.{_SOLVING[ctx.invoked_subcommand]}")


def main() -> None:
    """The entry point of the process."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may be beyond the locale's characters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if launch():
            _join_the_others()
        commands(prog_name="mctdh-sym", obj=_OWN_PROCESS)
    finally:
        gc.freeze()  # the last collection, over all that was imported, would take as long as a small job


def _join_the_others() -> None:
    """All processes read the same command and come to the same end, so the first can speak for them."""
    quiet_blas()
    from mctdh_sym.processes import OutOfStepError, world

    team = world()
    if team.rank:
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115 (for good)
    try:
        team.highest("their command lines", sys.argv[1:])
    except OutOfStepError as error:
        click.echo(f"Error: {error}.", err=True)
        raise SystemExit(BAD_INPUT) from None


def _shared_out(ctx: click.Context) -> AbstractContextManager:
    """Under mpiexec all processes take part in a calculation, and leave any other command to the first."""
    if not launch():
        return nullcontext()
    from mctdh_sym.processes import ALONE, jointly, working_as

    if _IN_STEP.intersection(sys.argv[1:2]):
        return jointly("mctdh-sym")
    if not is_first():
        ctx.exit()
    return working_as(ALONE)


def _stop(number: int, _frame: Any) -> None:
    raise _Signalled(number)


def _show_warning(message: Warning | str, *_where: Any, **_named: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def _with_notes(message: str, error: BaseException) -> str:
    return "\n".join([message, *getattr(error, "__notes__", ())])
