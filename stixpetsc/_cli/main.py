"""The `stixpetsc` command. Importing this loads no NumPy, so that the thread count can be set first.

A command is a module here with `add_arguments(parser)` and `execute(args, console) -> int`. It reports a failure by
raising one of the package's errors. A parallel command runs on every rank with PETSc started. Any other runs on the
launcher's rank 0 alone, and starts neither MPI nor PETSc.
"""

from __future__ import annotations

import difflib
import os
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from .._errors import CaseError, ConvergenceError, StixpetscError
from .._studies.checkpoint.signals import listen
from .._version import __version__
from .arguments import Parser, UsageError, parse
from .console import BAD_INPUT, FAILED, INTERRUPTED, NOT_CONVERGED, Console

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Command(NamedTuple):
    parallel: bool
    summary: str


COMMANDS = {
    "run": Command(True, "solve a case and print its outgoing waves"),
    "check": Command(False, "validate a case; print its size, memory and beams without solving"),
    "verify": Command(True, "compare a solve with the spectral-domain solver"),
    "converge": Command(True, "refine the grid until the outgoing powers settle"),
    "sweep": Command(True, "solve every point of a case's [sweep] table"),
    "smatrix": Command(True, "compute the scattering matrix between chosen ports"),
    "plot": Command(False, "draw pictures of a stored file"),
    "show": Command(False, "summarise a result, checkpoint, sweep or scattering file"),
    "export": Command(False, "write a stored file as CSV or Touchstone"),
    "examples": Command(False, "copy the example cases to a folder"),
}
_EXIT_STATUS = "Exit status: 0 done, 2 bad input or file, 3 not converged, 75 stopped with a checkpoint."
_PETSC_HELP = (
    "Runs on any number of ranks under mpirun. Words with one dash go to PETSc, as in -ksp_monitor, "
    "-ksp_type fgmres or -log_view. "
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Collective for parallel commands.

    Without `argv` it takes over the process: its arguments, thread count and standard output.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        _default_to_one_thread()
        if words[:1] == ["sweep"] or any(word.partition("=")[0] == "--checkpoint" for word in words):
            listen()  # A signal during the imports or the set-up then stops the solve in good order.
    console = Console(json="--json" in words, owns_process=argv is None)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, category, *_, **__: console.warn(f"{category.__name__}: {message}")
            return _dispatch(words, console)
    except SystemExit as request:  # argparse, after --help.
        return int(request.code or 0)
    except KeyboardInterrupt:
        console.fail("interrupted")
        return _abort(console, INTERRUPTED)
    except StixpetscError as error:
        return _report(error, console)
    except Exception as error:
        return _report_unexpected(error, console)


def _default_to_one_thread() -> None:
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def _dispatch(words: list[str], console: Console) -> int:
    name = words[0] if words else ""
    command = COMMANDS.get(name)
    if not console.root and not (command and command.parallel):
        return 0
    if command is None:
        return _without_command(name, console)
    if command.parallel and console.launched_ranks > 1:
        console.start_mpi()  # Before anything can fail, so that no rank exits until rank 0 has said why.
    module = import_module(f"{__package__}.{name}")
    parser = Parser(
        console,
        prog=f"stixpetsc {name}",
        description=f"{command.summary[0].upper()}{command.summary[1:]}.",
        epilog=(_PETSC_HELP if command.parallel else "") + _EXIT_STATUS,
    )
    module.add_arguments(parser)
    args, petsc_options = parse(parser, words[1:], with_petsc=command.parallel)
    if command.parallel:
        console.start_petsc(petsc_options)
    args.petsc_options = petsc_options
    status = int(module.execute(args, console))
    return status or (BAD_INPUT if console.lost_output else 0)


def _without_command(word: str, console: Console) -> int:
    if word in ("--version", "-V"):
        console.print(f"stixpetsc {__version__}")
    elif word in ("--help", "-h", "-help", "help"):
        console.print(_overview())
    elif not word:
        raise UsageError(f"name a command.\n\n{_overview()}")
    else:
        near = ["run " + word] if word.lower().endswith(".toml") else difflib.get_close_matches(word, COMMANDS, 1)
        hint = f"Did you mean `stixpetsc {near[0]}`?" if near else f"Begin with one of: {', '.join(COMMANDS)}."
        raise UsageError(f"{word!r} is not a command. {hint}")
    return 0


def _overview() -> str:
    commands = "\n".join(f"  {name:<10}{command.summary}" for name, command in COMMANDS.items())
    return f"""usage: [mpirun -n RANKS] stixpetsc COMMAND [ARGUMENTS]

Solves the scattering of a plane wave by a space-time modulated metasurface.

commands:
{commands}

To begin:
  stixpetsc examples cases
  mpirun -n 2 stixpetsc run cases/case_a.toml --out a.h5
  stixpetsc plot a.h5

`stixpetsc COMMAND --help` lists a command's arguments, and `stixpetsc --version` prints the version.
{_EXIT_STATUS}"""


def _report(error: StixpetscError, console: Console) -> int:
    details: dict[str, object] = {}
    if isinstance(error, ConvergenceError):
        details = {"iterations": error.iterations, "residual": error.residual}
    elif isinstance(error, CaseError):
        details = {"problems": list(error.problems)}
    console.fail("\n".join([str(error), *getattr(error, "__notes__", ())]), **details)
    if not console.root and console.comm is None:
        time.sleep(2)  # MPI would not start. The launcher kills rank 0, message unsaid, once any rank has failed.
    return NOT_CONVERGED if isinstance(error, ConvergenceError) else BAD_INPUT


def _report_unexpected(error: Exception, console: Console) -> int:
    shared = console.comm is None or console.comm.Get_size() == 1 or hasattr(error, "raised_on_all_ranks")
    console.root = console.root or not shared  # No other rank knows of it, so this one must speak.
    if isinstance(error, MemoryError):
        console.fail(f"out of memory. Use more ranks or a coarser grid; `stixpetsc check` gives the need. {error}")
    else:
        console.note(
            "Traceback (most recent call last):\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
        )
        console.fail(f"{type(error).__name__}: {error}")
    return FAILED if shared else _abort(console, FAILED)


def _abort(console: Console, status: int) -> int:
    if console.comm is not None and console.comm.Get_size() > 1:
        from .._solver.collective import abort  # Loads NumPy.

        abort(console.comm, status)
    return status
