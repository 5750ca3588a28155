"""The ports of a scattering matrix. Nothing here is collective."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np

from ..._case.model import Case
from ..._errors import CaseError
from ..._physics.floquet import Lattice
from ..._physics.stack import POLARIZATIONS, Medium
from ..sweep.names import parse_wave

PORT_SIDES = ("above", "below")
MOST_PORTS = 2000


@dataclass(frozen=True)
class Port:
    """One Floquet order on one side. The wave that enters and the wave that leaves share its tangential wavevector."""

    harmonic: int = 0
    p: int = 0
    q: int = 0
    side: Literal["above", "below"] = "above"
    polarization: Literal["TE", "TM"] = "TE"

    def __post_init__(self) -> None:
        whole = all(isinstance(index, Integral) for index in (self.harmonic, self.p, self.q))
        if not (whole and self.side in PORT_SIDES and self.polarization in POLARIZATIONS):
            raise CaseError(f'port {self}: needs three whole numbers, "above" or "below", and "TE" or "TM"')

    def __str__(self) -> str:
        return ",".join(map(str, vars(self).values()))


def choose_ports(cases: Sequence[Case], wanted: Iterable[Port | str] | None, harmonics: int) -> tuple[Port, ...]:
    """The ports that `wanted` names, or else all of the harmonics up to +-`harmonics`. Raises CaseError.

    A port must propagate in every one of `cases`. What a name leaves out stands for every value that does.
    """
    if wanted is None:
        reach = min(harmonics, cases[0].grid.harmonics // 2)
        ports = _open_ports(cases, sorted(range(-reach, reach + 1), key=lambda nu: (abs(nu), -nu)))
    else:
        ports, problems = [], []
        for name in [wanted] if isinstance(wanted, str | Port) else wanted:
            fields = vars(name) if isinstance(name, Port) else parse_wave(str(name), PORT_SIDES, "port")
            found = [port for port in _open_ports(cases, [fields["harmonic"]]) if fields.items() <= vars(port).items()]
            ports += found
            if not found:
                problems.append(f"port {name}: {_why_closed(cases, fields)}")
        problems += [f"port {port}: is given twice" for port, count in Counter(ports).items() if count > 1]
        if problems:
            raise CaseError(*problems)
    if not 0 < len(ports) <= MOST_PORTS:
        raise CaseError(f"ports: there are {len(ports):,}, and a matrix needs from 1 to {MOST_PORTS:,}")
    return tuple(ports)


def _propagating(case: Case, harmonics: Sequence[Any]) -> set[tuple[int, int, int]]:
    held = np.array([nu for nu in harmonics if abs(nu) <= case.grid.harmonics // 2], dtype=int)
    return set(zip(*(column.tolist() for column in Lattice.of(case).propagating(held)), strict=True))


def _open_ports(cases: Sequence[Case], harmonics: Sequence[Any]) -> list[Port]:
    orders = set.intersection(*(_propagating(case, harmonics) for case in cases))
    rank = {nu: index for index, nu in enumerate(harmonics)}
    ranked = sorted(orders, key=lambda order: (rank[order[0]], abs(order[1]) + abs(order[2]), order))
    kinds: list[tuple[Any, Any]] = list(itertools.product(Medium.of(cases[0]).open_sides, POLARIZATIONS))
    return [Port(*order, *kind) for order in ranked for kind in kinds]


def _why_closed(cases: Sequence[Case], fields: dict[str, Any]) -> str:
    case, harmonic = cases[0], fields["harmonic"]
    lattice = Lattice.of(case)
    if fields.get("side") == "below" and case.stack.backing == "ground":
        return 'nothing passes the ground plane. Use the side "above", or set stack.backing = "air"'
    if harmonic and case.modulation is None:
        return "a case without [modulation] has only harmonic 0"
    if abs(harmonic) > case.grid.harmonics // 2:
        return f"harmonic {harmonic} is off the grid. Raise grid.harmonics well above {2 * abs(harmonic) + 1}"
    residue = int(lattice.residue(np.array(harmonic)))
    if (fields.get("p", residue) - residue) % lattice.stixels:
        return (
            f"harmonic {harmonic} has only the orders p = {lattice.direction * harmonic} (mod {lattice.stixels}), "
            f"such as {residue - lattice.stixels} and {residue}"
        )
    named = tuple(fields[name] for name in ("harmonic", "p", "q") if name in fields)
    bound = [
        each.wave.frequency
        for each in cases
        if not any(order[: len(named)] == named for order in _propagating(each, [harmonic]))
    ]
    where = ""
    if 0 < len(bound) < len(cases):
        where = f" at {len(bound)} of the {len(cases)} frequencies ({min(bound):g} to {max(bound):g} Hz)"
    others = list(dict.fromkeys(f"({port.p}, {port.q})" for port in _open_ports(cases, [harmonic])))[:8]
    hint = f"has these (p, q) throughout: {', '.join(others)}" if others else "has no order that propagates throughout"
    return f"does not propagate{where}. Harmonic {harmonic} {hint}"
