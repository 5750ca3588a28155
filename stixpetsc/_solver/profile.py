"""Time and traffic per phase, reported both in the result and in PETSc's -log_view."""

from __future__ import annotations

import resource
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from .runtime import petsc

_EVENTS = {
    "discretise": "StixDiscretise",
    "symbol": "StixSymbol",
    "operator_setup": "StixOpSetUp",
    "preconditioner_setup": "StixPCSetUp",
    "operator": "StixOperator",
    "convolution": "StixConvolve",
    "coupling": "StixCouple",
    "preconditioner": "StixPCApply",
    "blocks": "StixBlocks",
    "coarse": "StixCoarse",
    "exchange": "StixExchange",
    "solve": "StixSolve",
    "krylov": "StixKrylov",
    "outputs": "StixOutputs",
}


@cache
def _events() -> dict[str, Any]:
    # Registering all at once gives every rank the same list, which -log_view needs.
    return {phase: petsc().Log.Event(name) for phase, name in _EVENTS.items()}


def peak_memory() -> int:
    """This process's largest resident size so far, in bytes."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage may report the launcher's peak instead.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class Profile:
    """One rank's totals. Phases nest, and each one's time includes those inside it."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.calls: Counter[str] = Counter()
        self.messages = 0
        self.bytes = 0
        self._events = _events()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        self._events[name].begin()
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[name] += time.perf_counter() - start
            self.calls[name] += 1
            self._events[name].end()

    def summary(self) -> dict[str, float]:
        """The same keys on every rank, so that they can be reduced."""
        seconds = {f"{name}_seconds": self.seconds[name] for name in _EVENTS}
        applies = {f"{name}_applies": self.calls[name] for name in ("operator", "preconditioner")}
        return (
            seconds | applies | {"messages_sent": self.messages, "bytes_sent": self.bytes, "peak_bytes": peak_memory()}
        )

    def count_sent(self, messages: int, size: int) -> None:
        self.messages += messages
        self.bytes += size
