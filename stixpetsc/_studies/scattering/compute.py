"""Computes a scattering matrix: one set-up for each frequency, and one solve for each port."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._case.document import CaseDocument
from ..._case.keys import join_key
from ..._case.model import Case
from ..._case.slips import likely_slips
from ..._case.sweep import read_sweep
from ..._errors import CaseError, ConvergenceError, StixpetscError
from ..._physics.stack import POLARIZATIONS
from ..._physics.waves import Incidence
from ..._solver.capacity import memory_per_rank
from ..._solver.collective import abort_on_lone_failure, agreed, communicator, on_root
from ..._solver.runtime import petsc, versions
from ..._solver.system import System
from ..sweep.groups import count_groups, split
from ..sweep.names import WAVE_FIELDS
from ..sweep.points import tuned_waveforms
from ..sweep.record import warning_kind
from ..sweep.resume import labelled_axes
from ..sweep.run import CaseSource, document_of
from .matrix import PORT_ARRAYS, ScatteringMatrix, port_waves
from .ports import PORT_SIDES, Port, choose_ports

FREQUENCY = "wave.frequency"


def scattering_matrix(
    case: CaseSource,
    ports: Iterable[Port | str] | None = None,
    *,
    frequencies: Sequence[float | str] | np.ndarray | Mapping[str, object] | None = None,
    harmonics: int = 1,
    overrides: Mapping[str, object] | None = None,
    comm: Any = None,
    group_size: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> ScatteringMatrix:
    """The matrix between `ports`. Collective over `comm`, by default all ranks.

    `case` is a case file's path, its keys as a dictionary, or a Case. A port is a Port, or text such as "1,1,0,TE".
    The default is every propagating wave up to harmonic +-`harmonics`. `frequencies` is a list or range as in [sweep],
    and defaults to the case's sweep of wave.frequency, or else its one frequency. `progress` is called on rank 0 with
    its group's solves so far and their total. Raises CaseError or ConvergenceError on every rank.
    """
    comm = communicator(comm)
    with agreed(comm):
        cases, warnings = frequency_cases(document_of(case, overrides), frequencies)
        chosen = choose_ports(cases, ports, harmonics)
    return solve_ports(cases, chosen, warnings, comm, group_size, progress)


def frequency_cases(document: CaseDocument, frequencies: object) -> tuple[list[Case], list[str]]:
    """The case at each frequency, rising, and the warnings. Not collective. Raises CaseError."""
    swept = {join_key(path): values for path, values in document.sweep_entries()}
    frequencies = swept.get(FREQUENCY) if frequencies is None else frequencies
    warnings = [
        f"sweep.{key}: is ignored. A scattering matrix sweeps only {FREQUENCY}" for key in swept if key != FREQUENCY
    ]
    if frequencies is None:
        cases = [document.case()]
    else:
        alone = document.with_overrides({"sweep": None}).with_overrides({f"sweep.{FREQUENCY}": frequencies})
        points = read_sweep(dataclasses.replace(alone, overridden=document.overridden))
        labelled_axes(points)
        cases = sorted(map(points.case, range(points.count)), key=lambda each: each.wave.frequency)
    first, last = cases[0], cases[-1]
    moving = [name for name in ("stixel", "stack", "sheet") if getattr(first, name) != getattr(last, name)]
    if moving:
        warnings.append(
            f"{', '.join(moving)}: lengths in lambda follow the frequency, so each frequency sees another structure. "
            "For one device, give them in mm"
        )
    if len(cases) > 1 and tuned_waveforms(first):
        warnings.append(
            "sheet: a sawtooth-phase, resonant-sine or reflection-phase capacitance is tuned anew at each frequency, "
            "so each frequency sees another structure. For one device, give the capacitance in farads"
        )
    return cases, [*warnings, *likely_slips(first)]


def solve_ports(
    cases: list[Case],
    ports: tuple[Port, ...],
    warnings: list[str],
    comm: Any,
    group_size: int | None,
    progress: Callable[[int, int], object] | None,
) -> ScatteringMatrix:
    """Collective. The groups take the frequencies in turn, since neighbouring ones cost about the same."""
    petsc()
    memory = memory_per_rank(comm)
    groups = on_root(comm, lambda: count_groups(cases[-1:], len(cases), comm.Get_size(), memory, group_size))
    solved: dict[int, dict[str, Any]] = {}
    failure: Exception | None = None
    with split(comm, groups) as (group, own), abort_on_lone_failure(comm):
        mine = range(group, len(cases), groups)

        def report(port: int) -> None:
            with agreed(own):
                if progress is not None and comm.Get_rank() == 0:
                    progress(len(solved) * len(ports) + port + 1, len(mine) * len(ports))

        for turn in range(-(-len(cases) // groups)):
            try:
                if turn < len(mine):
                    solved[mine[turn]] = _solve_frequency(cases[mine[turn]], ports, own, report)
            except Exception as error:
                if not (isinstance(error, StixpetscError) or hasattr(error, "raised_on_all_ranks")):
                    raise
                failure = error
            with agreed(comm):  # After each turn, so that no group works on for a matrix that cannot be whole.
                if failure is not None:
                    raise failure
        shares = comm.allgather(solved if own.Get_rank() == 0 else {})
    solved = {index: arrays for share in shares for index, arrays in share.items()}
    kinds = {warning_kind(warning): warning for warning in warnings}
    for index in range(len(cases)):
        kinds |= {kind: warning for kind, warning in solved[index]["warnings"].items() if kind not in kinds}
    return ScatteringMatrix(
        case=cases[0],
        ports=ports,
        frequencies=np.array([case.wave.frequency for case in cases]),
        warnings=tuple(dict.fromkeys([*warnings, *kinds.values()])),
        versions=versions(),
        **{name: np.array([solved[index][name] for index in range(len(cases))]) for name in ("s", *PORT_ARRAYS)},
    )


def _solve_frequency(case: Case, ports: tuple[Port, ...], comm: Any, report: Callable[[int], None]) -> dict[str, Any]:
    # The table's sides, reflected and transmitted, are above and below whichever side the wave enters from.
    keys = [
        (port.harmonic, port.p, port.q, PORT_SIDES.index(port.side), POLARIZATIONS.index(port.polarization))
        for port in ports
    ]
    columns, figures = [], []
    warnings: dict[str, str] = {}
    try:
        system = System(case, comm=comm, both_components=True)
    except CaseError as error:
        raise CaseError(*(f"{problem} (at {case.wave.frequency:g} Hz)" for problem in error.problems)) from error
    with system:
        for index, port in enumerate(ports):
            te = port.polarization == "TE"
            system._excite(Incidence(float(te), float(not te), port.harmonic, port.p, port.q, port.side))
            try:
                result = system.solve()
            except ConvergenceError as error:
                message = f"port {port} at {case.wave.frequency:g} Hz: {error}"
                raise ConvergenceError(message, error.iterations, error.residual) from error
            table = result._table
            row = {key: place for place, key in enumerate(table[list(WAVE_FIELDS)].tolist())}
            columns.append(table["amplitude"][[row[key] for key in keys]])
            figures.append((table["power"].sum(), result.iterations, result.residual))
            for warning in result.warnings:
                warnings.setdefault(
                    warning_kind(warning), f"first for port {port} at {case.wave.frequency:g} Hz: {warning}"
                )
            report(index)
    named = dict(zip(("radiated", "iterations", "residual"), map(np.array, zip(*figures, strict=True)), strict=True))
    return {"s": np.array(columns).T, "warnings": warnings, **named, **port_waves(case, ports)}
