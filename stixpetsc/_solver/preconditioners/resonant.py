"""The `resonant` preconditioner: the LTI blocks, with the modulation solved directly on a few ports.

The modulation acts alike on every current shape of a region, so it splits exactly into a part on the ports and a
part on the rest. The first, with the LTI blocks, is inverted by the Woodbury formula and `Hierarchy`. The rest is
left to `Remainder`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._discretisation.sheet import Sheet
from ..collective import on_root
from ..hierarchy import Hierarchy, Merge, merge_bases
from ..operator import Operator, ShellContext
from ..toeplitz import spans
from .lti import Lti
from .ports import PortMap, PortSet
from .remainder import Remainder, remainder_loads

_BASIS_TOLERANCE = 1e-2


def tree_bases(sheet: Sheet, most_leaves: int | None = None) -> list[list[Merge]]:
    """The merges [modulated term][level], load by load."""
    terms = [term for load in sheet.modulated_loads for term in load.modulated_terms]
    return [
        merge_bases(term.coefficients[:most_leaves], _BASIS_TOLERANCE / max(1, term.contrast / 2)) for term in terms
    ]


class Resonant(ShellContext):
    """The context of a PETSc PC. Building and applying it are collective."""

    name = "resonant"

    def __init__(self, operator: Operator, lti: Lti, sets: list[PortSet]) -> None:
        super().__init__(operator.layout, operator.sheet.mesh.unknowns)
        sheet, layout = operator.sheet, operator.layout
        self._lti, self.flexible = lti, lti.flexible
        self._ports = PortMap(sheet, layout, sets)
        responses = lti.blocks.attach(self._ports)
        # The phases of eigenvectors are arbitrary, so one rank decides for all.
        bases = on_root(layout.comm, lambda: tree_bases(sheet))
        self._loops = [_Loop(operator, lti.blocks.frequencies, ports, bases, responses.pop(0)) for ports in sets]
        self._remainder = Remainder(operator, sets) if remainder_loads(sheet, sets) else None

    def solve(self, fields: np.ndarray, out: np.ndarray) -> None:
        self._solve_with_ports(fields, out)
        if self._remainder is not None:
            self._remainder.correct(out, self._solve_with_ports)

    def _solve_with_ports(self, fields: np.ndarray, out: np.ndarray) -> None:
        """Eq. (14)."""
        self._lti.solve(fields, out)
        with self.layout.profile.phase("coarse"):
            currents = self._ports.measure(out)
            parts = zip(self._loops, self._ports.spans, strict=True)
            port_fields = np.concatenate([loop.fields(currents[:, span]) for loop, span in parts], axis=1)
        with self.layout.profile.phase("blocks"):
            self._lti.blocks.subtract_response(port_fields, out)

    def apply(self, preconditioner: Any, source: Any, target: Any) -> None:
        with self.layout.profile.phase("preconditioner"):
            self.solve(self.read(source), self.write(target))

    def view(self, preconditioner: Any, viewer: Any) -> None:
        viewer.printfASCII(
            f"  stixpetsc: resonant, with {self._lti.form} blocks, {self._ports.count} ports in {len(self._loops)} "
            f"sets, and {'a' if self._remainder else 'no'} product with 1/eta\n"
        )


class _Loop:
    """The modulation's feedback through one set of ports. Each modulated term has its own copy of its load's ports."""

    def __init__(
        self,
        operator: Operator,
        frequencies: np.ndarray,
        ports: PortSet,
        bases: list[list[Merge]],
        response: np.ndarray,
    ) -> None:
        loads = zip(operator.sheet.modulated_loads, spans(ports.counts), strict=True)
        terms = [(term, np.arange(span.start, span.stop)) for load, span in loads for term in load.modulated_terms]
        counts = [own.size for _, own in terms]
        self._port = np.concatenate([own for _, own in terms])
        self._sum = np.eye(sum(ports.counts), dtype=complex)[self._port]
        self._left, self._right = (
            np.repeat(np.stack([getattr(term, side)(frequencies) for term, _ in terms], axis=1), counts, axis=1)
            for side in ("left", "right")
        )
        if self._port.size > response.shape[1]:
            response = response[:, self._port[:, None], self._port]
        response *= self._right[:, :, None]
        response *= self._left[:, None, :]
        self._hierarchy = Hierarchy(operator.layout, bases, counts, response)

    def fields(self, currents: np.ndarray) -> np.ndarray:
        """The modulation's port fields [own harmonic, port], given the port currents without it."""
        return (self._left * self._hierarchy.solve(self._right * currents[:, self._port])) @ self._sum
