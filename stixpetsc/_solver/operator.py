"""The system matrix, as the context of a PETSc shell matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._discretisation.sheet import Sheet
from .._discretisation.symbol import Symbol
from .coupling import Coupling
from .layout import Layout
from .transforms import FloquetTransform


class ShellContext:
    """Shows PETSc vectors as [own harmonic, unknown]. In a real build, pairs of entries are one complex number."""

    def __init__(self, layout: Layout, unknowns: int) -> None:
        self.layout, self.shape = layout, (layout.owned, unknowns)

    def read(self, vector: Any) -> np.ndarray:
        return np.asarray(vector.array_r).view(complex).reshape(self.shape)

    def write(self, vector: Any) -> np.ndarray:
        return np.asarray(vector.array_w).view(complex).reshape(self.shape)


class Operator(ShellContext):
    """Eq. (10). Building and applying it are collective. `symbol` is that of Eq. (11) over M N."""

    def __init__(self, sheet: Sheet, layout: Layout, symbol: np.ndarray | None = None) -> None:
        super().__init__(layout, sheet.mesh.unknowns)
        self.sheet = sheet
        self.frequencies = sheet.frequencies[layout.start : layout.stop]
        with layout.profile.phase("symbol"):
            if symbol is None:
                symbol = Symbol(sheet.mesh, sheet.medium, sheet.frequencies).evaluate(
                    layout.harmonics, self.frequencies
                )
                symbol *= 1 / sheet.mesh.cells
            self.symbol = symbol
        with layout.profile.phase("operator_setup"):
            self.transform = FloquetTransform(sheet.mesh, layout.harmonics)
            self.coupling = Coupling.of(sheet, layout)

    def product(self, currents: np.ndarray, out: np.ndarray) -> None:
        with self.layout.profile.phase("operator"):
            with self.layout.profile.phase("convolution"):
                self.transform.convolve(self.symbol, currents, out)
            self.coupling.add_to(currents, out)

    def mult(self, matrix: Any, source: Any, target: Any) -> None:
        self.product(self.read(source), self.write(target))

    def view(self, matrix: Any, viewer: Any) -> None:
        components, nx, ny = self.sheet.mesh.shape
        viewer.printfASCII(
            f"  stixpetsc: {self.layout.count} harmonics x {self.shape[1]} unknowns on {components} x {nx} x {ny} "
            f"rooftops, coupling: {self.coupling.form}\n"
        )
