"""The `lti` preconditioner: each harmonic's own time-invariant block, inverted."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..operator import Operator, ShellContext
from .blocks import Blocks
from .diagonal import DiagonalBlocks
from .patterned import PatternedBlocks, Sharing


class Lti(ShellContext):
    """The context of a PETSc PC. It is `flexible` if it is not exactly linear, which plain GMRES cannot take."""

    name = "lti"

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.layout, operator.sheet.mesh.unknowns)
        self.blocks: Blocks
        if operator.sheet.uniform or operator.sheet.mesh.unknowns == 0:
            self.blocks, self.form = DiagonalBlocks(operator), "diagonal"
        else:
            sharing = Sharing.choose(operator.sheet, operator.layout.limits)
            self.blocks = PatternedBlocks(operator, sharing)
            self.form = "factored" if sharing.factored else "iterative"
        # Dense factors are ill-conditioned enough for their rounding to show at 1e-10.
        self.flexible = self.form != "diagonal"

    def solve(self, fields: np.ndarray, out: np.ndarray) -> None:
        with self.layout.profile.phase("blocks"):
            self.blocks.solve(fields, out)

    def apply(self, preconditioner: Any, source: Any, target: Any) -> None:
        with self.layout.profile.phase("preconditioner"):
            self.solve(self.read(source), self.write(target))

    def view(self, preconditioner: Any, viewer: Any) -> None:
        viewer.printfASCII(f"  stixpetsc: lti, with {self.form} blocks\n")
