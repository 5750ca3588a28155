"""Cases that several test modules share."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import stixpetsc as sp

EXAMPLES = Path(__file__).parents[2] / "examples"
MM = 1e-3
BOARD = sp.Stack(below=(sp.Layer(thickness=0.508 * MM, permittivity=3.55),))
FREE_STANDING = sp.Stack(backing="air")
SANDWICH = sp.Stack(
    below=(sp.Layer(thickness=MM, permittivity=4.4, loss_tangent=0.02), sp.Layer(thickness=2 * MM, permittivity=2.2)),
    above=(sp.Layer(thickness=0.5 * MM, permittivity=3, loss_tangent=0.05),),
    backing="air",
)


def paper_case(letter, **grid):
    """`grid` may also hold polarization and any solver option."""
    tables = {"polarization": "wave", "nx": "grid", "ny": "grid", "harmonics": "grid"}
    overrides = {f"{tables.get(key, 'solver')}.{key}": value for key, value in grid.items()}
    return sp.load_case(EXAMPLES / f"case_{letter}.toml", overrides)


def make_case(sheet, nx, ny=1, harmonics=1, *, ratio=None, stixels=1, direction="+x", stack=BOARD, size=6 * MM, **more):
    """A case at 10 GHz. `more` holds the other keys of the wave and the solver."""
    wave = {key: more.pop(key) for key in ("frequency", "theta", "phi", "polarization") if key in more}
    size_x, size_y = np.broadcast_to(size, 2)
    modulation = ratio and sp.Modulation(frequency=ratio * 1e10, stixels=stixels, direction=direction)
    return sp.Case(
        wave=sp.Wave(**{"frequency": 1e10} | wave),
        stixel=sp.Stixel(size_x=size_x, size_y=size_y),
        grid=sp.Grid(nx=nx, ny=ny, harmonics=harmonics),
        sheet=sheet,
        stack=stack,
        modulation=modulation,
        solver=sp.Solver(**{"tolerance": 1e-11, "max_iterations": 300} | more),
    )


def varactor_patch(capacitance=None, cells=8, **options):
    """A metal patch, joined to the next by a lumped varactor that straddles the stixel's edge."""
    capacitance = sp.Sine(mean=0.4e-12, depth=0.5) if capacitance is None else capacitance
    sheet = [
        sp.Region(x=(-2.25 * MM, 2.25 * MM), y=(-2.25 * MM, 2.25 * MM), metal=True),
        sp.Region(
            x=(2.25 * MM, 3.75 * MM), y=(-0.75 * MM, 0.75 * MM), lumped="x", resistance=2, capacitance=capacitance
        ),
    ]
    return make_case(sheet, cells, cells, **{"theta": 25, "phi": 30, "polarization": "TM"} | options)


def with_solver(case, **options):
    return replace(case, solver=replace(case.solver, **options))


def amplitudes(result):
    return {(o.harmonic, o.p, o.q, o.side, o.polarization): o.amplitude for o in result.orders}


def largest_difference(first, second):
    """Between two results' amplitudes. An order that only one has must be empty."""
    first, second = amplitudes(first), amplitudes(second)
    return max(abs(first.get(key, 0) - second.get(key, 0)) for key in first.keys() | second.keys())
