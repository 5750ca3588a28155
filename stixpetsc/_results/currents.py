"""The solution's currents, whole or split by harmonic over the ranks that solved for them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._discretisation.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Currents:
    """`values` [harmonic, unknown] are Z_0 j w_0/w_nu, in V/m, for the consecutive `harmonics` that this rank holds.

    Dividing by the frequency keeps the charge of a harmonic at zero frequency. `comm` is None if they are whole.
    """

    mesh: Mesh
    harmonics: np.ndarray
    values: np.ndarray
    comm: Any = None

    def total(self, share: np.ndarray) -> np.ndarray:
        """Collective. The sum over the ranks of something computed from each one's harmonics."""
        if self.comm is None or self.comm.Get_size() == 1:
            return share
        total = np.empty(np.shape(share), dtype=share.dtype)
        self.comm.Allreduce(np.array(share, order="C"), total)
        return total
