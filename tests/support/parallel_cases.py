"""Solves a set of cases on the first 1, 2, 3 and 5 of the launched ranks, and prints the amplitudes as JSON."""

import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import stixpetsc as sp
from stixpetsc._solver import runtime
from support.cases import MM, SANDWICH, make_case, paper_case, varactor_patch, with_solver

PF = 1e-12
MIXED = [
    sp.Region(capacitance=sp.Sine(mean=0.4 * PF, depth=0.3), resistance=sp.Steps(values=(1, 9))),
    sp.Region(x=(2 * MM, 4 * MM), capacitance=0.3 * PF, inductance=sp.Sine(mean=2e-10, depth=0.5)),
]
CASES = {
    "sawtooth TE": paper_case("a", nx=15, harmonics=83, tolerance=1e-11),
    "sawtooth TM, lti": paper_case("a", nx=9, harmonics=37, polarization="TM", preconditioner="lti", tolerance=1e-11),
    "narrow band": paper_case("c", nx=7, harmonics=121, tolerance=1e-11),
    "band wider than a share": paper_case("c", nx=4, harmonics=13, tolerance=1e-11),
    "more ranks than harmonics": paper_case("b", nx=5, harmonics=3, tolerance=1e-11),
    "more ranks than columns": paper_case("a", nx=1, harmonics=33, tolerance=1e-11),
    "conical": paper_case("a", nx=7, ny=2, harmonics=21, tolerance=1e-11).with_values({"wave.phi": 30}),
    "mixed elements": make_case(MIXED, 6, 1, 23, ratio=0.04, stixels=3, stack=SANDWICH, theta=20, polarization="LHCP"),
    "patterned": varactor_patch(harmonics=19, ratio=1e-3, stixels=3),
    "static": varactor_patch(0.3 * PF),
    "bare": make_case([], 1, 1, 3, ratio=0.1, stack=SANDWICH),
}


def summary(result):
    amplitudes = [part for order in result.orders for part in (order.amplitude.real, order.amplitude.imag)]
    return {"values": amplitudes + list(vars(result.balance).values()), "iterations": result.iterations}


if __name__ == "__main__":
    world, report = runtime.mpi().COMM_WORLD, {"scalar": runtime.versions()["scalar_type"]}
    for ranks in map(int, sys.argv[1:]):
        comm = world.Split(world.rank < ranks)
        for name, case in CASES.items() if world.rank < ranks else ():
            for coupling in ("banded", "fft"):
                own = summary(sp.solve(with_solver(case, coupling=coupling), comm=comm))
                if any(other != own for other in comm.allgather(own)):
                    raise SystemExit(f"{name}: the ranks disagree")
                report[f"{name}/{coupling}/{ranks}"] = own
        comm.Free()
    if world.rank == 0:
        print(json.dumps(report))
