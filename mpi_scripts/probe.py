"""The process that `harness.Runner` launches. It makes one measurement, and rank 0 prints it as JSON.

Python, MPI, PETSc and the imports start before any clock does. Every probe is collective.
"""

from __future__ import annotations

import json
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from assembled import solve_directly
from harness import MARKER, Record
from traffic import structure_of

from stixpetsc import Case, StixpetscError, System, case_from_dict, load_case, solve
from stixpetsc._solver.layout import shares
from stixpetsc._solver.preconditioners.choice import planned_ports
from stixpetsc._solver.preconditioners.patterned import Sharing
from stixpetsc._solver.preconditioners.resonant import Resonant, tree_bases
from stixpetsc._solver.profile import peak_memory
from stixpetsc._solver.runtime import mpi, petsc, versions
from stixpetsc._solver.toeplitz import FftProduct


def _seconds(work: Callable[..., object], *arguments: Any) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def whole_solve(case: Case) -> Record:
    """From the case to its outgoing waves. The phases are those of the slowest rank."""
    comm = mpi().COMM_WORLD
    comm.Barrier()
    start = time.perf_counter()
    result = solve(case)
    seconds = comm.allreduce(time.perf_counter() - start, op=mpi().MAX)
    return {
        "seconds": seconds,
        "setup_seconds": result.seconds["setup"],
        "harmonics": case.grid.harmonics,
        "unknowns": result.unknowns,
        "iterations": result.iterations,
        "residual": result.residual,
        "preconditioner": result.preconditioner,
        "coupling": result.coupling,
        "specular": abs(result.order().amplitude),
        "total_peak_bytes": comm.allreduce(peak_memory()),
        "table_bytes": result._table.nbytes,
        **result.profile,
    }


def direct_solve(case: Case, solver: str) -> Record:
    """From the case to its currents, by the assembled matrix. `difference` is from the matrix-free currents."""
    start = time.perf_counter()
    with System(replace(case, solver=replace(case.solver, preconditioner="lti"))) as system:
        operator = system._operator
        currents = solve_directly(operator, operator.read(system.rhs).flatten(), solver)
    # The System made a preconditioner, which a direct solver has no use for.
    seconds = time.perf_counter() - start - operator.layout.profile.seconds["preconditioner_setup"]
    record = {"seconds": seconds, "total_peak_bytes": peak_memory(), "unknowns": currents.size}
    difference = np.linalg.norm(solve(case)._currents.values.ravel() - currents) / np.linalg.norm(currents)
    return record | {"difference": float(difference)}


def warm_solve(case: Case, route: str = "auto", repeats: int = 5) -> Record:
    """The median of solves after the first. `route` is "auto", "factored", "iterative" or a direct solver."""
    if forced := route in ("factored", "iterative"):
        choose = Sharing.choose
        # No option overrides the solver's choice, and this process ends after the measurement.
        Sharing.choose = lambda *given: replace(choose(*given), factored=route == "factored")  # type: ignore
    own = forced or route == "auto"
    records = [whole_solve(case) if own else direct_solve(case, route) for _ in range(1 + repeats)]
    return records[-1] | {"seconds": statistics.median(record["seconds"] for record in records[1:])}


def operator_apply(case: Case, repeats: int) -> Record:
    """Mat.mult, and in turn with it the FFTW executions that it makes, on the same plans and buffers."""
    with System(case) as system:
        operator = system._operator
        products = [bundle.product for bundle in operator.coupling.bundles.values()]
        passes = [(operator.transform.pair, len(operator.transform.blocks))]
        passes += [(product.pair, len(product.batches)) for product in products if isinstance(product, FftProduct)]
        executions = [execute for pair, count in passes for execute in (pair.analyse, pair.synthesise) * count]

        def transforms() -> None:
            for execute in executions:
                execute()

        source, target = system.operator.createVecs()
        source.setRandom()
        times = [(_seconds(system.operator.mult, source, target), _seconds(transforms)) for _ in range(1 + repeats)]
    apply, bare = np.median(times[1:], axis=0)
    return {"seconds": apply, "fftw_seconds": bare, "executions": len(executions)}


def counted_traffic(case: Case) -> Record:
    """Each rank's messages and bytes in one iteration, and PETSc's count of the reductions in a whole solve."""
    module = petsc()
    module.Log.begin()
    with System(case) as system:
        profile, (source, target) = system._layout.profile, system.operator.createVecs()
        before = profile.messages, profile.bytes
        system.ksp.getPC().apply(system.rhs, source)
        system.operator.mult(source, target)
        sent = profile.messages - before[0], profile.bytes - before[1]
        messages, sizes = zip(*mpi().COMM_WORLD.allgather(sent), strict=True)
        system.ksp.solve(system.rhs, target)
        iterations = system.ksp.getIterationNumber()
        reductions = int(module.Log.Event("KSPSolve").getPerfInfo()["numReductions"])
    return {"messages": messages, "bytes": sizes, "iterations": iterations, "reductions": reductions}


def model_inputs(case: Case, rank_counts: list[int]) -> Record:
    """On one rank: the sizes that fix the traffic, and the times that the profile does not tell apart."""
    with System(case) as system:
        sheet, preconditioner = system._sheet, system._preconditioner
        serial = _seconds(planned_ports, sheet)
        levels = []
        if isinstance(preconditioner, Resonant):
            serial += _seconds(tree_bases, sheet)
            trees = [_level_seconds(loop._hierarchy._levels, case.grid.harmonics) for loop in preconditioner._loops]
            levels = np.sum(trees, axis=0).tolist()
        limits = [shares(case.grid.harmonics, ranks) for ranks in rank_counts]
        solvers = [] if sheet.uniform else [Sharing.choose(sheet, limit).solvers for limit in limits]
        return {"structure": asdict(structure_of(system)), "serial": serial, "levels": levels, "solvers": solvers}


def _level_seconds(levels: list[Any], harmonics: int) -> np.ndarray:
    """[level]: the median time of the way up and the way down."""
    times = np.zeros((5, len(levels)))
    for row in times if levels else []:
        values = np.ones((harmonics, len(levels[0]._r1)), dtype=complex)
        depths = range(len(levels))
        for depth, way in [*((depth, "up") for depth in depths), *((depth, "down") for depth in reversed(depths))]:
            start = time.perf_counter()
            values = getattr(levels[depth], way)(values)
            row[depth] += time.perf_counter() - start
    return np.median(times, axis=0)


def rcwa_solve(case: Case, **options: Any) -> Record:
    from rcwa_patch import reflection  # It needs grcwa, which is no dependency.

    reflection(case, **options | {"orders": 3})
    start = time.perf_counter()
    specular = reflection(case, **options)
    return {"seconds": time.perf_counter() - start, "specular": specular, "total_peak_bytes": peak_memory()}


PROBES: dict[str, Callable[..., Record]] = {
    "solve": whole_solve,
    "direct": direct_solve,
    "warm": warm_solve,
    "apply": operator_apply,
    "traffic": counted_traffic,
    "model": model_inputs,
    "rcwa": rcwa_solve,
}


def main(request: Record) -> None:
    versions()  # It starts PETSc, and loads what a solve would import on first use.
    comm, source = mpi().COMM_WORLD, request["case"]
    try:
        case = load_case(source, request["overrides"]) if isinstance(source, str) else case_from_dict(source)
        record = PROBES[request["kind"]](case, **request["options"])
    except StixpetscError as error:
        record = {"error": str(error)}
    if comm.Get_rank() == 0:
        print(MARKER + json.dumps(record | {"ranks": comm.Get_size()}), flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
