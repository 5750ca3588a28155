import dataclasses
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from scipy.constants import c, mu_0
from support.cases import MM, SANDWICH, make_case, paper_case, varactor_patch
from support.mpi import mpirun

import stixpetsc as sp
from stixpetsc._results import stored_currents

DATA = Path(__file__).parents[1] / "data"
CASES = {
    "zero frequency": dataclasses.replace(paper_case("c", nx=5, harmonics=43), title="Größe ≤ 5 µm\n=1+1"),
    "patterned": varactor_patch(harmonics=3, ratio=0.01, stixels=3, stack=SANDWICH, polarization="RHCP"),
    "no unknowns": make_case([], 3),
    "function": make_case(
        [sp.Region(capacitance=lambda t: 1e-12 * (2 + np.sin(2e8 * np.pi * t)))], 2, 1, 5, ratio=0.01
    ),
}


def assert_close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0))


@pytest.mark.parametrize("name", [*CASES, "no orders"])
def test_a_loaded_result_equals_the_solved_one(tmp_path, monkeypatch, name):
    monkeypatch.setattr(stored_currents, "PIECE_BYTES", 400)
    solved = sp.solve(CASES.get(name, CASES["no unknowns"]))
    if name == "no orders":
        solved = dataclasses.replace(solved, _table=solved._table[:0])
    solved.save(tmp_path / "first.h5")
    sp.load_result(tmp_path / "first.h5").save(tmp_path / "r.h5")
    loaded = sp.load_result(tmp_path / "r.h5")
    for field in dataclasses.fields(sp.Result):
        if field.name not in ("_read_currents", "case"):
            np.testing.assert_equal(getattr(loaded, field.name), getattr(solved, field.name))
    assert loaded.to_dict() == solved.to_dict()
    assert_close(loaded._currents.values, solved._currents.values, 1e-14)
    assert np.array_equal(loaded._currents.mesh.active, solved._currents.mesh.active)
    if name == "function":
        assert_close(sp.solve(loaded.case)._table["amplitude"], solved._table["amplitude"], 1e-6)
    else:
        assert loaded.case == solved.case
    with xarray.open_dataset(tmp_path / "r.h5", engine="h5netcdf") as data:
        assert data.current_x.dims == ("harmonic", "x_edge", "y") and data.order_power.dims == ("order",)
        assert data.attrs.get("title") == solved.case.title
        assert data.order_amplitude.values.tolist() == [order.amplitude for order in solved.orders]


def test_the_stored_current_on_metal_is_twice_the_incident_magnetic_field(tmp_path):
    theta, phi = math.radians(40), math.radians(30)
    sp.solve(make_case([sp.Region(metal=True)], 3, 4, theta=40, phi=30, size=(6 * MM, 8 * MM))).save(tmp_path / "r.h5")
    k_x, k_y = 2e10 * math.pi / c * math.sin(theta) * np.array([math.cos(phi), math.sin(phi)])
    with xarray.open_dataset(tmp_path / "r.h5", engine="h5netcdf") as data:
        assert_close(data.x_edge, [-3 * MM, -MM, MM], 1e-14)
        assert_close(data.y, [-3 * MM, -MM, MM, 3 * MM], 1e-14)
        for current, along in ((data.current_x, -math.sin(phi)), (data.current_y, math.cos(phi))):
            x, y = (data[name] for name in current.dims[1:])
            expected = 2 * math.cos(theta) / (mu_0 * c) * along * np.exp(-1j * (k_x * x + k_y * y))
            assert_close(current.sel(harmonic=0), expected.values, 1e-9)


def test_the_static_charge_is_the_limit_of_current_over_j_omega(tmp_path):
    for name, frequency in (("at", 5e9), ("near", 5e9 * (1 - 1e-7))):
        sheet = [sp.Region(capacitance=sp.Sine(mean=1e-12, depth=0.5))]
        sp.solve(make_case(sheet, 3, 1, 7, ratio=frequency / 1e10, stixels=3, polarization="TM")).save(tmp_path / name)
    with h5py.File(tmp_path / "at") as at, h5py.File(tmp_path / "near") as near:
        assert at["frequency"][1] == 0 and not at["current_x"][1].any() and at["static_charge_x"][()].all()
        assert_close(at["static_charge_x"], near["current_x"][1] / (2j * np.pi * near["frequency"][1]), 1e-4)


def test_currents_are_never_taken_from_another_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solved = sp.solve(CASES["function"])
    solved.save("r.h5")
    early, replaced, deleted = (sp.load_result("r.h5") for _ in range(3))
    monkeypatch.chdir("/")
    early.save(tmp_path / "r.h5", overwrite=True)
    with pytest.raises(sp.FileError, match="replaced"):
        replaced.save(tmp_path / "copy.h5")
    (tmp_path / "r.h5").unlink()
    with pytest.raises(sp.FileError, match="No such file"):
        deleted.save(tmp_path / "copy.h5")
    assert deleted.orders == solved.orders and early._currents.values.shape == (5, 2)


SAVE = """
import dataclasses, tracemalloc, numpy as np, stixpetsc as sp
from mpi4py import MPI
from stixpetsc._results import stored_currents
from stixpetsc._results.currents import Currents
comm = MPI.COMM_WORLD
result = sp.solve(sp.load_result("serial.h5").case)
result.save("parallel.h5")
try:
    result.save("parallel.h5")
except sp.FileError:
    print("refused", flush=True)

# 16 MB of known currents, none of them on rank 0.
stored_currents.PIECE_BYTES = 2**18
case = result.case.with_values({"grid.harmonics": 8001})
harmonics = np.split(np.arange(-4000, 4001), [0, 3000, 3000])[comm.rank]
mesh = result._currents.mesh
large = Currents(mesh, harmonics, np.outer(harmonics, np.ones(mesh.unknowns, complex)), comm)
tracemalloc.start()
dataclasses.replace(result, case=case, _read_currents=lambda: large).save("large.h5")
assert tracemalloc.get_traced_memory()[1] < 3e6
"""


def test_more_ranks_than_harmonics_write_the_same_file_in_small_pieces(tmp_path):
    sp.solve(CASES["patterned"]).save(tmp_path / "serial.h5")
    done = mpirun(4, "-c", SAVE, cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.count("refused") == 4, done.stderr
    with h5py.File(tmp_path / "serial.h5") as serial, h5py.File(tmp_path / "parallel.h5") as parallel:
        assert list(serial) == list(parallel)
        for name in ("current_x", "current_y", "order_amplitude", "active_x"):
            assert_close(parallel[name], serial[name][()], 1e-8)
    values = sp.load_result(tmp_path / "large.h5")._currents.values
    assert_close(values, np.outer(np.arange(-4000, 4001), np.ones(values.shape[1])), 1e-14)


def test_files_of_format_1_still_open_whole(tmp_path):
    stored = sp.load_result(DATA / "result_v1.h5")
    fresh = sp.solve(stored.case)
    assert stored.ranks == 2 and stored.versions["stixpetsc"] == "1.0.0"
    assert len(stored.residual_history) == stored.iterations + 1
    assert_close(stored._table["amplitude"], fresh._table["amplitude"], 1e-5)
    assert_close(stored._currents.values, fresh._currents.values, 1e-5)
    assert dataclasses.asdict(stored.balance) == pytest.approx(dataclasses.asdict(fresh.balance), abs=1e-5)
    (tmp_path / "c.h5").write_bytes((DATA / "checkpoint_v1.h5").read_bytes())
    resumed = sp.solve_with_checkpoint(stored.case, tmp_path / "c.h5")
    with h5py.File(DATA / "checkpoint_v1.h5") as file:
        assert resumed.residual_history[file.attrs["iterations"]] == pytest.approx(file.attrs["residual"], rel=1e-2)
    assert_close(resumed._currents.values, fresh._currents.values, 1e-6)
