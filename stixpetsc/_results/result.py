"""What a solve returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any, Literal

import numpy as np

from .._case.model import Case
from .._physics.stack import POLARIZATIONS
from .currents import Currents
from .orders import SIDES, Order, as_orders


@dataclass(frozen=True, kw_only=True)
class Balance:
    """Powers over the incident one, each computed on its own from the fields.

    `supplied` is the work of the modulation. `manley_rowe` sums what every harmonic radiates and absorbs, times
    w_0/w_nu, and is 1 for an exact solution.
    """

    reflected: float
    transmitted: float
    absorbed_in_sheet: float
    absorbed_in_stack: float
    supplied: float
    manley_rowe: float

    @property
    def error(self) -> float:
        """Power out minus power in, which is zero for an exact solution."""
        return self.reflected + self.transmitted + self.absorbed_in_sheet + self.absorbed_in_stack - self.supplied - 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A converged solution. Every rank has all of it but the currents, which stay with the ranks that own them.

    `residual` is the recomputed relative residual, and `residual_history` the solver's own estimate at each iteration.
    `seconds` has "setup", "solve" and "outputs"; `profile` has finer phases and the traffic. Both are of the slowest
    or busiest rank.
    """

    case: Case
    balance: Balance
    iterations: int
    residual: float
    residual_history: np.ndarray = field(repr=False)
    unknowns: int
    ranks: int
    preconditioner: str
    coupling: str
    seconds: Mapping[str, float]
    profile: Mapping[str, float] = field(repr=False)
    warnings: tuple[str, ...]
    versions: Mapping[str, str] = field(repr=False)
    _table: np.ndarray = field(repr=False)
    _read_currents: Callable[[], Currents] = field(repr=False)

    @cached_property
    def orders(self) -> tuple[Order, ...]:
        """Every propagating order, sorted by harmonic, p, q, side and polarization."""
        return as_orders(self._table)

    @cached_property
    def _currents(self) -> Currents:
        return self._read_currents()

    def order(
        self,
        harmonic: int = 0,
        p: int = 0,
        q: int = 0,
        *,
        side: Literal["reflected", "transmitted"] = "reflected",
        polarization: Literal["TE", "TM"] | None = None,
    ) -> Order:
        """One order, by default in its stronger polarization. Raises KeyError if it does not leave. Not collective."""
        table = self._table
        chosen = (table["harmonic"] == harmonic) & (table["p"] == p) & (table["q"] == q)
        chosen &= table["side"] == SIDES.index(side)
        if polarization is not None:
            chosen &= table["polarization"] == POLARIZATIONS.index(polarization)
        if not chosen.any():
            wave = " ".join(filter(None, (side, polarization)))
            raise KeyError(f"no {wave} wave propagates in order (harmonic {harmonic}, p {p}, q {q})")
        return max(as_orders(table[chosen]), key=lambda order: order.power)

    def strongest(self, count: int = 10) -> tuple[Order, ...]:
        """The `count` orders with the most power, strongest first. Not collective."""
        return as_orders(self._table[np.argsort(-self._table["power"], kind="stable")[:count]])

    def save(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Write an HDF5 file, whole or not at all, or raise FileError. Collective, unless the result was loaded."""
        from .result_file import save_result  # It builds on this class.

        save_result(self, path, overwrite=overwrite)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Not collective."""
        return {
            "converged": True,
            "iterations": self.iterations,
            "residual": self.residual,
            "unknowns": self.unknowns,
            "ranks": self.ranks,
            "seconds": dict(self.seconds),
            "preconditioner": self.preconditioner,
            "coupling": self.coupling,
            "balance": asdict(self.balance) | {"error": self.balance.error},
            "profile": dict(self.profile),
            "warnings": list(self.warnings),
            "orders": [
                vars(order) | {"amplitude": [order.amplitude.real, order.amplitude.imag]} for order in self.orders
            ],
        }
