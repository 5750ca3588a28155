"""What a sweep keeps of one point. Nothing here is collective."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np

from ..._results.orders import ORDER_TABLE
from ..._results.result import Balance, Result

STATUSES = ("pending", "solved", "invalid", "not converged", "too large", "error")
BALANCE_TERMS = tuple(term.name for term in dataclasses.fields(Balance))
# Without a choice by the user, a point keeps about twice this many orders at most, and a huge sweep fewer.
_USUAL_ORDERS = 256
_FEWEST_ORDERS = 8
_ORDERS_IN_A_SWEEP = 4_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """One point. `orders` holds rows of `ORDER_TABLE`, and lacks none with |harmonic| < `complete_below`.

    `fingerprint` identifies the case that was solved, and `tolerance` is that case's.
    """

    status: str = "pending"
    message: str = ""
    fingerprint: str = ""
    iterations: int = 0
    unknowns: int = 0
    residual: float = math.nan
    tolerance: float = math.nan
    seconds: float = math.nan
    reflected: float = math.nan
    transmitted: float = math.nan
    absorbed_in_sheet: float = math.nan
    absorbed_in_stack: float = math.nan
    supplied: float = math.nan
    manley_rowe: float = math.nan
    balance_error: float = math.nan
    omitted_power: float = math.nan
    complete_below: float = 0.0
    orders: np.ndarray = field(default_factory=lambda: np.zeros(0, ORDER_TABLE), repr=False)

    @classmethod
    def of(cls, result: Result, keep: int) -> Record:
        """A solved point, with its `keep` strongest orders and the `keep` nearest the carrier."""
        table = result._table
        distance = np.abs(table["harmonic"])
        kept = np.zeros(table.size, dtype=bool)
        # The strongest change from point to point, so alone they would leave gaps in a curve through a null.
        kept[np.argsort(distance, kind="stable")[:keep]] = True
        kept[np.argsort(-table["power"], kind="stable")[:keep]] = True
        return cls(
            status="solved",
            message="\n".join(result.warnings),
            iterations=result.iterations,
            unknowns=result.unknowns,
            residual=result.residual,
            balance_error=result.balance.error,
            omitted_power=float(table["power"][~kept].sum()),
            complete_below=math.inf if kept.all() else float(distance[~kept].min()),
            orders=table[kept],
            **dataclasses.asdict(result.balance),
        )


PENDING = Record()
# The fields that hold one value per point, with their types.
COLUMNS: dict[str, type] = {
    column.name: type(getattr(PENDING, column.name)) for column in dataclasses.fields(Record) if column.name != "orders"
}


def warning_kind(warning: str) -> str:
    """The same warning at another point differs only in its figures."""
    return "".join(filter(str.isalpha, warning))


def default_kept_orders(points: int) -> int:
    return max(_FEWEST_ORDERS, min(_USUAL_ORDERS, _ORDERS_IN_A_SWEEP // points))
