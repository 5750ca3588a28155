"""The points of a sweep, as arrays over its axes. Nothing here is collective."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._case.keys import suggestion
from ..._errors import CaseError
from ..._physics.stack import POLARIZATIONS
from ..._results.orders import ORDER_TABLE, SIDES, Order, as_orders
from .names import WAVE_FIELDS, parse_wave
from .record import COLUMNS, PENDING, STATUSES, Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An order as the table holds it: harmonic, p, q, and the indices of the side and the polarization.
OrderKey = tuple[int, ...]
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_PREFIXED_UNITS = ("Hz", "m", "F", "H", "ohm", "V", "s")


@dataclass(frozen=True)
class SweepAxis:
    """A swept key, and its values as numbers in `unit`, or as text if `unit` is None."""

    key: str
    values: tuple[Any, ...]
    unit: str | None

    @cached_property
    def _scale(self) -> tuple[float, str]:
        """A divisor that makes the values readable, and the unit that goes with it."""
        if self.unit not in _PREFIXED_UNITS:
            return 1.0, self.unit or ""
        return prefixed(max((abs(value) for value in self.values if math.isfinite(value)), default=0), self.unit or "")

    def _text(self, index: int) -> str:
        value = self.values[index]
        if self.unit is None:
            return str(value)
        scale, unit = prefixed(abs(value), self.unit) if self.unit in _PREFIXED_UNITS else (1, self.unit)
        return f"{value / scale:.10g} {unit}".rstrip()


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepResult:
    """Every array has one dimension for each of `axes`. `result["iterations"]` gives any per-point variable."""

    axes: tuple[SweepAxis, ...]
    title: str | None
    versions: Mapping[str, str] = field(repr=False)
    _records: Mapping[int, Record] = field(repr=False)
    # One point's number and its case as plain data, to say how another case differs.
    _reference: tuple[int, dict[str, Any]] | None = field(repr=False)
    # Names the journal's logs whose point numbers are those of these axes.
    _run: str = field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def counts(self) -> dict[str, int]:
        """The number of points with each status."""
        counts = Counter(record.status for record in self._records.values())
        counts["pending"] = math.prod(self.shape) - len(self._records)
        return {status: counts[status] for status in STATUSES}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in COLUMNS:
            raise KeyError(f"a sweep has no variable {name!r}. {suggestion(name, COLUMNS)}")
        column: np.ndarray = np.empty(math.prod(self.shape), dtype=object if COLUMNS[name] is str else COLUMNS[name])
        column[:] = getattr(PENDING, name)
        column[list(self._records)] = [getattr(record, name) for record in self._records.values()]
        return column.reshape(self.shape)

    def orders(self, *index: int) -> tuple[Order, ...]:
        """The kept orders of the point at `index`, which has one position for each axis."""
        return as_orders(self._record(int(np.arange(math.prod(self.shape)).reshape(self.shape)[index])).orders)

    def amplitude(
        self,
        harmonic: int = 0,
        p: int = 0,
        q: int = 0,
        *,
        side: Literal["reflected", "transmitted"] = "reflected",
        polarization: Literal["TE", "TM"],
    ) -> np.ndarray:
        """One order at every point: 0 where it does not leave, and NaN where it is unsolved or was not kept."""
        key = harmonic, p, q, SIDES.index(side), POLARIZATIONS.index(polarization)
        return self._dense([key], 0, math.prod(self.shape))["amplitude"].reshape(self.shape)

    def power(
        self,
        harmonic: int = 0,
        p: int = 0,
        q: int = 0,
        *,
        side: Literal["reflected", "transmitted"] = "reflected",
        polarization: Literal["TE", "TM"] | None = None,
    ) -> np.ndarray:
        """The same for the power, which by default is that of both polarizations together."""
        indices = (0, 1) if polarization is None else (POLARIZATIONS.index(polarization),)
        return self._power([(harmonic, p, q, SIDES.index(side), index) for index in indices])

    def plot(
        self,
        orders: Sequence[str] | None = None,
        *,
        at: Mapping[str, int] | None = None,
        top: int = 4,
        floor: float | None = None,
    ) -> Figure:
        """Powers as curves over one swept key or maps over two, with a panel for each value of the others.

        Each of `orders`, such as "1,1" or "0,0,0,reflected,TM", is the sum of the orders that match it. The default
        is the `top` strongest. `at` holds keys at one of their positions, counted from 0. With a `floor`, such as -60,
        powers are in dB down to that. Raises CaseError.
        """
        from .plots import draw_sweep  # Loads matplotlib.

        return draw_sweep(self, orders, at or {}, top, floor)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: the axes, the counts, and each point with its five strongest orders."""
        points = []
        for point in range(math.prod(self.shape)):
            record = self._record(point)
            strongest = as_orders(record.orders[np.argsort(-record.orders["power"], kind="stable")[:5]])
            points.append(
                {"values": {key: _strict(value) for key, value in self._values(point).items()}}
                | {name: _strict(getattr(record, name)) for name in COLUMNS if name != "fingerprint"}
                | {"strongest": [vars(o) | {"amplitude": [o.amplitude.real, o.amplitude.imag]} for o in strongest]}
            )
        axes = [{"key": axis.key, "unit": axis.unit, "values": list(map(_strict, axis.values))} for axis in self.axes]
        return {"complete": not self.counts["pending"], "counts": self.counts, "axes": axes, "points": points}

    def _record(self, point: int) -> Record:
        return self._records.get(point, PENDING)

    def _values(self, point: int) -> dict[str, Any]:
        indices = np.unravel_index(point, self.shape)
        return {axis.key: axis.values[index] for axis, index in zip(self.axes, indices, strict=True)}

    def _place(self, point: int) -> str:
        indices = np.unravel_index(point, self.shape)
        return ", ".join(f"{axis.key} = {axis._text(int(i))}" for axis, i in zip(self.axes, indices, strict=True))

    @cached_property
    def _peaks(self) -> dict[OrderKey, float]:
        """Every order that some point kept, sorted, with its largest power."""
        peaks: dict[OrderKey, float] = {}
        for record in self._records.values():
            for key, power in zip(_keys(record.orders), record.orders["power"].tolist(), strict=True):
                peaks[key] = max(power, peaks.get(key, 0.0))
        return dict(sorted(peaks.items()))

    def _named_powers(self, orders: Sequence[str] | None, top: int, floor: float = 0) -> dict[str, np.ndarray]:
        """The powers of `orders`, or of the `top` strongest waves that reach `floor` times the strongest."""
        if not orders:
            strongest = sorted(self._peaks, key=lambda key: -self._peaks[key])
            waves = dict.fromkeys(key[:4] for key in strongest if self._peaks[key] >= floor * self._peaks[strongest[0]])
            orders = [order_name((*wave, 0)).rpartition(",")[0] for wave in list(waves)[:top]]
        return {text: self._power(self._matching(text)) for text in ([orders] if isinstance(orders, str) else orders)}

    def _matching(self, text: str) -> list[OrderKey]:
        """The orders that agree with the fields that `text` gives. Raises CaseError if there are none."""
        wanted = parse_wave(text, SIDES, "order").items()
        keys = [key for key in self._peaks if wanted <= order_fields(key).items()]
        if not keys:
            strongest = sorted(self._peaks, key=lambda key: -self._peaks[key])[:3]
            hint = f" The strongest are {'; '.join(map(order_name, strongest))}." if strongest else ""
            raise CaseError(f"order {text}: no solved point holds it.{hint}")
        return keys

    def _power(self, keys: list[OrderKey]) -> np.ndarray:
        return self._dense(keys, 0, math.prod(self.shape))["power"].sum(axis=1).reshape(self.shape)

    def _dense(self, keys: list[OrderKey], start: int, stop: int) -> np.ndarray:
        """[point, order] of `ORDER_TABLE`. Only an order that the point holds has a frequency and a direction."""
        column = {key: index for index, key in enumerate(keys)}
        distance = np.abs([key[0] for key in keys])
        dense = np.zeros((stop - start, len(keys)), ORDER_TABLE)
        dense["frequency"] = dense["theta"] = dense["phi"] = math.nan
        for row, point in zip(dense, range(start, stop), strict=True):
            record = self._record(point)
            unknown = distance >= record.complete_below
            row["power"][unknown], row["amplitude"][unknown] = math.nan, complex(math.nan, math.nan)
            columns = np.array([column.get(key, -1) for key in _keys(record.orders)], dtype=int)
            row[columns[columns >= 0]] = record.orders[columns >= 0]
        return dense


def order_fields(key: OrderKey) -> dict[str, int | str]:
    return dict(zip(WAVE_FIELDS, (*key[:3], SIDES[key[3]], POLARIZATIONS[key[4]]), strict=True))


def order_name(key: OrderKey) -> str:
    """Such as 1,1,0,reflected,TE."""
    return ",".join(map(str, order_fields(key).values()))


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """The power of 1000 that suits `size`, and `unit` with its prefix."""
    exponent = 3 * math.floor(math.log10(size) / 3 + 1e-12) if 0 < size < math.inf else 0
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES))
    return 10.0**exponent, _PREFIXES[exponent] + unit


def _keys(table: np.ndarray) -> list[OrderKey]:
    return list(zip(*(table[name].tolist() for name in WAVE_FIELDS), strict=True))


def _strict(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
