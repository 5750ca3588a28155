"""A scattering matrix over frequency. Nothing here is collective."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._case.model import Case
from ..._physics.floquet import Lattice
from ..._results.atomic import PathLike
from .ports import Port

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False)
class ScatteringMatrix:
    """`s` [frequency, out, in] is the wave that leaves port `out` for a unit wave into port `in`; |s|^2 is power.

    `frequencies` are the carriers in hertz, rising, and `case` is the case at the first. The other arrays are
    [frequency, port]: each port's own signed frequency and direction of travel in degrees, and, for a wave into that
    port, the power in all outgoing orders (ports or not), the iterations and the residual.
    """

    case: Case = field(repr=False)
    ports: tuple[Port, ...]
    frequencies: np.ndarray
    s: np.ndarray = field(repr=False)
    port_frequency: np.ndarray = field(repr=False)
    theta: np.ndarray = field(repr=False)
    phi: np.ndarray = field(repr=False)
    radiated: np.ndarray = field(repr=False)
    iterations: np.ndarray = field(repr=False)
    residual: np.ndarray = field(repr=False)
    warnings: tuple[str, ...]
    versions: Mapping[str, str] = field(repr=False)

    @property
    def photon_scaled(self) -> np.ndarray:
        """`s` times sqrt|f_in/f_out|, whose squares count quanta. A lossless modulated sheet conserves those."""
        root = np.sqrt(np.abs(self.port_frequency))
        return np.asarray(self.s * root[:, None, :] / root[:, :, None])

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the HDF5 file, whole or not at all. Call it on one rank. Raises FileError."""
        from .file import save_matrix  # It builds this class.

        save_matrix(self, path, overwrite=overwrite)

    def to_touchstone(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a Touchstone file, whose name must end in .sNp for N ports. Call it on one rank. Raises FileError."""
        from .touchstone import write_touchstone

        write_touchstone(self, path, overwrite=overwrite)

    def plot(self, *, top: int = 4, floor: float = -60) -> Figure:
        """|S| in dB down to `floor`: the whole matrix at one frequency, or else the `top` strongest ways out.

        Over frequency, each of the first 12 ports gets a panel.
        """
        from .plots import draw_matrix  # Loads matplotlib.

        return draw_matrix(self, top, floor)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. `s` is [frequency][out][in][real, imaginary]."""
        return {
            "ports": [vars(port) for port in self.ports],
            "frequencies": self.frequencies.tolist(),
            "s": np.stack([self.s.real, self.s.imag], axis=-1).tolist(),
            **{name: getattr(self, name).tolist() for name in PORT_ARRAYS},
            "warnings": list(self.warnings),
        }


PORT_ARRAYS = ("port_frequency", "theta", "phi", "radiated", "iterations", "residual")


def port_waves(case: Case, ports: tuple[Port, ...]) -> dict[str, np.ndarray]:
    """The frequency and direction of each port, as `ScatteringMatrix` names them."""
    lattice = Lattice.of(case)
    harmonic, p, q = np.array([(port.harmonic, port.p, port.q) for port in ports]).T
    theta, phi = lattice.angles(harmonic, p, q)
    return {"port_frequency": lattice.frequency(harmonic) * case.wave.frequency, "theta": theta, "phi": phi}
