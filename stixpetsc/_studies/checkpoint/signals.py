"""Notes the signals that ask a solve to save or stop. Loads no NumPy, so that the command can listen from its start."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
# Told to terminate, Open MPI's mpirun sends SIGCONT, then SIGTERM and SIGKILL a second apart. Saving on the first
# doubles the time that the write has, and does no harm after an ordinary suspension.
SAVE_SIGNAL = signal.SIGCONT

_received: set[int] = set()


def listen() -> None:
    """Note the signals from now on, instead of dying of them. Main thread only. Not collective."""
    for number in (*STOP_SIGNALS, SAVE_SIGNAL):
        signal.signal(number, _note)
        signal.siginterrupt(number, False)  # MPI and HDF5 need not expect interrupted system calls.


@contextmanager
def listening() -> Iterator[None]:
    """`listen` for the length of the body. Does nothing off the main thread, which alone may set handlers."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.getsignal(number) for number in (*STOP_SIGNALS, SAVE_SIGNAL)}
    listen()
    try:
        yield
    finally:
        for number, handler in previous.items():
            if handler is not _note:
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _received.clear()


def take(number: int) -> bool:
    """Whether this process has had a signal since that was last asked. Not collective."""
    found = number in _received
    if found:
        _received.discard(number)
    return found


def _note(number: int, frame: object) -> None:
    _received.add(number)
