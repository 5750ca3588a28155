"""Everything that a command prints. Rank 0 speaks for all ranks."""

from __future__ import annotations

import json as json_module
import math
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TextIO, TypeVar

SOLVED, FAILED, BAD_INPUT, NOT_CONVERGED, STOPPED, INTERRUPTED = 0, 1, 2, 3, 75, 130

# Seconds before the first progress line, and between lines on a terminal and in a log.
_QUIET_START, _TERMINAL_INTERVAL, _LOG_INTERVALS = 2.0, 0.2, (5.0, 300.0)
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_Value = TypeVar("_Value")


class Console:
    """Call its methods on every rank; only `on_root` and the two `start_` methods are collective.

    `comm` is MPI's world in a parallel command, and None in any other. With `json`, standard output gets the one
    object given to `emit` and nothing else, and `print` is silent.
    """

    def __init__(self, *, json: bool = False, owns_process: bool = False) -> None:
        # The interpreter's own start is all CPU time.
        self.started = time.monotonic() - (time.process_time() if owns_process else 0)
        from .._solver.runtime import launched_ranks  # Loads NumPy.

        self.json = json
        self.comm: Any = None
        self.launched_ranks = launched_ranks(os.environ)
        rank = next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0")
        self.root = self.launched_ranks == 1 or rank == "0"
        self._out: TextIO | None = _private_stdout() if json and owns_process else sys.stdout
        self.lost_output = False
        self._emitted = False
        self._warned: set[str] = set()
        self._status_width = 0
        self._next_status = self.started + _QUIET_START

    def start_mpi(self) -> None:
        from .._solver.runtime import mpi

        self.comm = mpi().COMM_WORLD
        self.root = self.comm.Get_rank() == 0

    def start_petsc(self, options: Sequence[str] = ()) -> None:
        from .._solver.runtime import petsc

        self.start_mpi()
        petsc(options)

    def on_root(self, work: Callable[[], _Value]) -> _Value:
        """Collective. Run `work` on rank 0, and give every rank its value or its error."""
        from .._solver.collective import on_root

        return work() if self.comm is None else on_root(self.comm, work)

    def print(self, text: str = "") -> None:
        """A part of the report, on standard output."""
        if not self.json:
            self._write(self._out, text + "\n")

    def emit(self, report: Mapping[str, Any]) -> None:
        """With `json`, print the one object. Non-finite numbers become null, and complex ones [re, im]."""
        if self.json and self.root and not self._emitted:
            self._write(self._out, json_module.dumps(_strict(report), allow_nan=False) + "\n")
            self._emitted = True

    def note(self, text: str) -> None:
        """A line about the run itself, on standard error."""
        self._write(sys.stderr, text + "\n")

    def warn(self, *messages: str) -> None:
        """Print each warning on standard error, unless it has been printed before."""
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                self.note(f"warning: {message}")

    def fail(self, message: str, **details: object) -> None:
        """Print an error, and with `json` the object for it unless one has been printed."""
        self.note("error: " + message.replace("\n", "\n       " if "\n\n" not in message else "\n"))
        self.emit({"converged": False, "error": message, **details})

    def status(self, text: str) -> None:
        """Show progress. Call it freely: a terminal rewrites one line, and a log gets a line now and then."""
        now = time.monotonic()
        if now < self._next_status or not self.root:
            return
        elapsed = now - self.started
        line = f"[{clock(elapsed)}] {text}"
        if sys.stderr is not None and sys.stderr.isatty():
            self._write(sys.stderr, line)
            self._status_width, self._next_status = len(line), now + _TERMINAL_INTERVAL
        else:
            self.note(line)
            self._next_status = now + min(max(_LOG_INTERVALS[0], elapsed / 10), _LOG_INTERVALS[1])

    def progress(self, iteration: int, residual: float) -> None:
        """Pass this as the `progress` of a solve."""
        self.status(f"iteration {iteration}, residual {residual:.2e}")

    def _write(self, stream: TextIO | None, text: str) -> None:
        if not self.root:
            return
        if self._status_width:
            _write(sys.stderr, "\r" + " " * self._status_width + "\r")
            self._status_width = 0
        error = _write(stream, text)
        if error and stream is self._out and not isinstance(error, BrokenPipeError):
            self.lost_output = True
            self.note(f"error: cannot write to standard output: {error.strerror}")


def clock(seconds: float) -> str:
    """H:MM:SS."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def _write(stream: TextIO | None, text: str) -> OSError | None:
    if stream is None:
        return None
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        # A reader that has left, or a full log, must not cost the solve its files.
        null = os.open(os.devnull, os.O_WRONLY)
        os.dup2(null, stream.fileno())
        os.close(null)
        return error
    return None


def _private_stdout() -> TextIO | None:
    """Keep standard output for ourselves, and send what C libraries print there to standard error, until exit."""
    try:
        private = os.fdopen(os.dup(1), "w", encoding="ascii")
        os.dup2(2, 1)
    except OSError:  # One of them is closed.
        return sys.stdout
    return private


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, complex):
        return [_strict(value.real), _strict(value.imag)]
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return _strict(value.tolist()) if hasattr(value, "tolist") else value
