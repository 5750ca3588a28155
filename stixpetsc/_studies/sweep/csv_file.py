"""A sweep as CSV: one row for each order of each point. Nothing here is collective."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..._results.atomic import PathLike, atomic_write
from ..._results.orders import as_orders
from .names import WAVE_FIELDS
from .record import BALANCE_TERMS
from .result import SweepResult

_POINT_COLUMNS = ("status", "iterations", "residual", *BALANCE_TERMS, "omitted_power")
_ORDER_COLUMNS = (*WAVE_FIELDS, "frequency_hz", "theta_deg", "phi_deg", "power", "amplitude_real", "amplitude_imag")


def write_sweep_csv(result: SweepResult, path: PathLike, *, overwrite: bool = False) -> None:
    """A point without orders, such as a failed one, has one row. Raises FileError."""
    keys = [f"{axis.key} ({axis.unit})" if axis.unit else axis.key for axis in result.axes]
    write_csv(path, [*keys, *_ORDER_COLUMNS, *_POINT_COLUMNS, "message"], _rows(result), overwrite=overwrite)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]], *, overwrite: bool) -> None:
    with (
        atomic_write(path, overwrite=overwrite) as partial,
        partial.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        writer = csv.writer(stream)
        writer.writerow(map(_cell, header))
        writer.writerows(rows)


def _rows(result: SweepResult) -> Iterator[list[Any]]:
    for point in range(math.prod(result.shape)):
        record = result._record(point)
        place = [_cell(value) for value in result._values(point).values()]
        state = [_cell(getattr(record, name)) for name in (*_POINT_COLUMNS, "message")]
        for order in as_orders(record.orders):
            *fields, amplitude = vars(order).values()
            yield [*place, *fields, amplitude.real, amplitude.imag, *state]
        if not record.orders.size:
            yield [*place, *[""] * len(_ORDER_COLUMNS), *state]


def _cell(value: Any) -> Any:
    """A spreadsheet would run text such as "+x" as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
