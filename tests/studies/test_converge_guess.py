import numpy as np
import pytest
from support.cases import EXAMPLES, paper_case, varactor_patch
from support.mpi import mpirun

import stixpetsc as sp
from stixpetsc._discretisation.sheet import lay_out
from stixpetsc._studies.converge.guess import resampled


def test_rooftops_that_a_finer_grid_holds_keep_their_floquet_amplitudes():
    old, new = (lay_out(paper_case("b", nx=nx, ny=ny))[0] for nx, ny in ((3, 2), (9, 8)))
    harmonics = np.arange(-2, 3)
    values = np.random.default_rng(0).standard_normal((5, old.unknowns, 2)) @ [1, 1j]
    row, step, q = (index.ravel() for index in np.mgrid[:5, -4:5, -2:3])
    orders = harmonics, row, harmonics[row] + 3 * step, q
    finer = resampled(values, harmonics, old, new)
    assert new.floquet_currents(finer, *orders) == pytest.approx(old.floquet_currents(values, *orders), abs=1e-12)


def test_a_patterned_current_is_carried_exactly_too():
    old, new = (lay_out(varactor_patch(cells=cells, ratio=0.1, stixels=3))[0] for cells in (8, 24))
    values, one = np.random.default_rng(1).standard_normal((1, old.unknowns)) + 0j, np.array([1])
    orders = one, 0 * one, 4 * one, -one
    carried = new.floquet_currents(resampled(values, one, old, new), *orders)
    assert carried == pytest.approx(old.floquet_currents(values, *orders), abs=1e-12)


def test_the_last_solution_saves_iterations():
    case = paper_case("c", nx=64, preconditioner="lti")
    found = sp.converge(case, 1e-3)
    assert found.result.iterations < sp.solve(found.result.case).iterations - 3


REDISTRIBUTE = """
import numpy as np, stixpetsc as sp, sys
from mpi4py import MPI
from stixpetsc._discretisation.sheet import lay_out
from stixpetsc._results.currents import Currents
from stixpetsc._solver.layout import Layout
from stixpetsc._solver.profile import Profile
from stixpetsc._studies.converge.guess import carried_over

comm = MPI.COMM_WORLD
mesh = lay_out(sp.load_case(sys.argv[1], {"grid.nx": 4}))[0]
for before in (1, 3, 7, 41):
    for after in (1, 3, 9, 83):
        old, new = Layout(comm, before, Profile()), Layout(comm, after, Profile())
        values = np.add.outer(old.harmonics, 1j * np.arange(1, 5))
        guess = carried_over(Currents(mesh, old.harmonics, values, comm), before, mesh, new)
        expected = np.add.outer(new.harmonics, 1j * np.arange(1, 5)) * (abs(new.harmonics) <= before // 2)[:, None]
        if not np.array_equal(guess, expected):
            comm.Abort(9)
"""


def test_each_rank_gets_its_own_harmonics_even_if_some_have_none():
    done = mpirun(4, "-c", REDISTRIBUTE, EXAMPLES / "case_b.toml")
    assert done.returncode == 0, done.stderr
