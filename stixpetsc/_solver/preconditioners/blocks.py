"""What every form of the LTI blocks Z^nu + eta^0 provides."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .ports import PortMap


class Blocks(Protocol):
    """D^-1 for this rank's harmonics. Nothing here communicates. Vectors are [own harmonic, unknown].

    `frequencies` are those at which the blocks were taken. The modulation must use the same, or a large eta^0 fails
    to cancel.
    """

    frequencies: np.ndarray

    def solve(self, fields: np.ndarray, out: np.ndarray) -> None: ...

    def attach(self, ports: PortMap) -> list[np.ndarray]:
        """For each set, the port currents that unit port fields drive: [own harmonic, port, port]."""

    def subtract_response(self, port_fields: np.ndarray, out: np.ndarray) -> None:
        """`out` -= the currents that `port_fields` [own harmonic, port] drive."""


def regularisation(frequency: np.ndarray) -> np.ndarray:
    """A little loss per unknown near zero frequency, where loop currents meet no impedance and a block is singular.

    Such loops carry neither current nor charge, so the answer does not depend on what the preconditioner gives them.
    """
    return np.where(np.abs(frequency) < 1e-3, 1e-8, 0.0)
