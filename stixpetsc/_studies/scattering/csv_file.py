"""A scattering matrix as CSV: one row for each entry at each frequency. Nothing here is collective."""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterator
from typing import Any

from ..._results.atomic import PathLike
from ..sweep.csv_file import write_csv
from ..sweep.names import WAVE_FIELDS
from .matrix import ScatteringMatrix

_PORT_COLUMNS = ("port", *WAVE_FIELDS, "frequency_hz")


def write_matrix_csv(matrix: ScatteringMatrix, path: PathLike, *, overwrite: bool = False) -> None:
    """Ports count from 1, as in Touchstone. Raises FileError."""
    ends = [f"{end}_{name}" for end in ("out", "in") for name in _PORT_COLUMNS]
    write_csv(path, ["carrier_hz", *ends, "s_real", "s_imag", "power", "phase_deg"], _rows(matrix), overwrite=overwrite)


def _rows(matrix: ScatteringMatrix) -> Iterator[list[Any]]:
    for carrier, own, s in zip(matrix.frequencies.tolist(), matrix.port_frequency.tolist(), matrix.s, strict=True):
        ends = [[index + 1, *vars(port).values(), own[index]] for index, port in enumerate(matrix.ports)]
        for (out, into), value in zip(itertools.product(ends, ends), s.ravel().tolist(), strict=True):
            yield [carrier, *out, *into, value.real, value.imag, abs(value) ** 2, math.degrees(cmath.phase(value))]
