"""Sweeps on one rank: each point equals a plain solve, whatever is reused, and nothing is lost or done twice."""

import gc
import weakref

import h5py
import numpy as np
import pytest
from support.cases import amplitudes
from support.sweeps import DEPTH, small_case

import stixpetsc as sp
from stixpetsc._solver import capacity, operator
from stixpetsc._studies.sweep import groups, points, run, supervisor
from stixpetsc._studies.sweep.file import load_sweep
from stixpetsc._studies.sweep.journal import Journal, Lock
from stixpetsc._studies.sweep.run import sweep

THETAS = {"wave.theta": [0, 20, 40]}
CONICAL = {"wave.phi": 30}
SAWTOOTH = {"sheet[0].capacitance": {"waveform": "sawtooth-phase", "span": 200}}
TE_TM = {"wave.polarization": ["TE", "TM"]}


@pytest.fixture
def case(tmp_path):
    return small_case(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "sweep.h5"


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **more: calls.append(1) or original(*args, **more))
    return calls


@pytest.mark.parametrize(
    ("overrides", "axes", "systems", "symbols"),
    [
        (CONICAL, TE_TM | {"wave.theta": [10, 11, 50]}, 3, 3),
        ({}, TE_TM | {DEPTH: [0.1, 0.2, 0.3]}, 6, 2),
        (CONICAL | SAWTOOTH, TE_TM, 2, 1),
        (CONICAL | SAWTOOTH | {"sheet[0].capacitance.tuned_for": "TE"}, TE_TM, 1, 1),
        ({}, {"grid.nx": [3, 4], "grid.harmonics": [3, 5]}, 4, 4),
        ({}, {"stack.below[0].permittivity": [2, 3]}, 2, 2),
        ({}, {"modulation.direction": ["+x", "-x"], "modulation.frequency": [1e8, 2e8]}, 4, 4),
        ({}, {"sheet[0].x": [["-3 mm", "0.6 mm"], ["-0.6 mm", "3 mm"], ["-3 mm", "3 mm"]]}, 3, 1),
    ],
)
def test_every_point_equals_a_plain_solve(case, out, monkeypatch, overrides, axes, systems, symbols):
    built, evaluated = count_calls(monkeypatch, points, "_System"), count_calls(monkeypatch, operator, "Symbol")
    result = sweep(case, out, axes, overrides=overrides)
    assert (len(built), len(evaluated)) == (systems, symbols)
    for index in np.ndindex(result.shape):
        values = {key: axis[position] for (key, axis), position in zip(axes.items(), index, strict=True)}
        plain = sp.solve(sp.load_case(case, overrides | values))
        swept = {(o.harmonic, o.p, o.q, o.side, o.polarization): o.amplitude for o in result.orders(*index)}
        assert swept == pytest.approx(amplitudes(plain), abs=1e-8)
        assert result["absorbed_in_stack"][index] == pytest.approx(plain.balance.absorbed_in_stack, abs=1e-8)
    assert list(out.parent.glob("*.journal")) == []


def test_earlier_solutions_save_iterations(case, out):
    axes = {DEPTH: {"start": 0.3, "stop": 0.4, "count": 10}}
    warm, cold = (sweep(case, out, axes, reuse=reuse, overwrite=True)["iterations"] for reuse in (True, False))
    assert warm.sum() < 0.7 * cold.sum()
    mixed = sweep(case, out, {"wave.polarization": ["TE", "TM", "RHCP"]}, overrides=CONICAL, overwrite=True)
    assert mixed["iterations"][2] <= 1 < mixed["iterations"][1]


def test_failures_are_recorded_and_retried_only_on_request(case, out):
    axes = {"wave.theta": [90, 20], "grid.harmonics": [9, 2_000_000_001]}
    hasty = {"solver.max_iterations": 1, "solver.preconditioner": "lti"}
    first = sweep(case, out, axes, overrides=hasty)
    assert first["status"].tolist() == [["invalid", "invalid"], ["not converged", "too large"]]
    assert first["message"][0, 0].startswith("wave.theta")
    assert np.isnan(first.power()).all()
    assert sweep(case, out, axes).counts == first.counts
    assert sweep(case, out, axes, retry_failed=True)["status"][1, 0] == "solved"


def test_a_python_waveform_that_raises_fails_its_own_point(case, out):
    def good(t):
        return 1e-13 * (1 + 0.2 * np.cos(2e8 * np.pi * t))

    def bad(t):
        raise ZeroDivisionError("oops")

    result = sweep(sp.load_case(case), out, {"sheet[0].capacitance": [bad, good]})
    assert result["status"].tolist() == ["invalid", "solved"]
    assert "oops" in result["message"][0]


def test_a_longer_reordered_sweep_solves_only_what_is_new(case, out, monkeypatch):
    first = sweep(case, out, {"wave.theta": [0, 20], DEPTH: [0.1, 0.3]})
    solves = count_calls(monkeypatch, points.PointSolver, "solve")
    axes = {DEPTH: ["30 %", 0.1], "wave.theta": {"start": 0, "stop": 20, "count": 3}}
    second = sweep(case, out, axes, overrides={"title": "Renamed", "solver.tolerance": 1e-9})
    assert len(solves) == 2
    assert np.array_equal(second.power(1, 1)[::-1, ::2].T, first.power(1, 1))
    sweep(case, out, axes, overrides={"solver.tolerance": 1e-9})
    assert len(solves) == 2


@pytest.mark.parametrize(
    ("axes", "overrides", "message"),
    [
        (THETAS, {"grid.nx": 7}, "grid.nx is 5 there, and 7 here"),
        (THETAS, {"solver.tolerance": 1e-12}, "solver.tolerance is 1e-10 there"),
        (THETAS, {"stixel.size_x": -1}, "now refused"),
        ({"wave.theta": [0, 40]}, {}, "wave.theta = 20 deg, which this sweep leaves out"),
        (THETAS | TE_TM, {}, "it sweeps wave.theta"),
    ],
)
def test_another_sweeps_file_is_refused_and_kept(case, out, axes, overrides, message):
    sweep(case, out, THETAS)
    before = out.read_bytes()
    with pytest.raises(sp.FileError, match=message):
        sweep(case, out, axes, overrides=overrides)
    assert out.read_bytes() == before


def test_a_changed_table_of_any_one_point_is_noticed(case, out):
    axes = {"sheet[0].capacitance": [{"waveform": "table", "file": f"{name}.csv", "unit": "pF"} for name in "ab"]}
    for name in "ab":
        (case.parent / f"{name}.csv").write_text("0.1\n0.2\n0.15\n")
    assert sweep(case, out, axes).counts["solved"] == 2
    (case.parent / "b.csv").write_text("0.1\n0.3\n0.15\n")
    with pytest.raises(sp.FileError, match=r"b\.csv.* is of another case"):
        sweep(case, out, axes)


def test_other_files_and_other_jobs_are_left_alone(case, out):
    out.write_text("notes")
    with pytest.raises(sp.FileError, match="not HDF5"):
        sweep(case, out, THETAS)
    lock = Lock(out)
    with pytest.raises(sp.FileError, match="another sweep is writing"):
        sweep(case, out, THETAS, overwrite=True)
    lock.release()
    assert out.read_text() == "notes"


def test_a_repeated_value_is_refused(case, out):
    with pytest.raises(sp.CaseError, match="twice"):
        sweep(case, out, {"wave.frequency": ["10 GHz", 1e10]})


def test_each_run_under_a_time_limit_makes_progress(case, out):
    assert [sweep(case, out, THETAS, time_limit=0).counts["pending"] for _ in range(4)] == [2, 1, 0, 0]


def test_a_full_disk_keeps_the_points_so_far(case, out, monkeypatch):
    append = Journal.append

    def fail_on_the_last(self, group, point, record):
        if point == 2:
            raise sp.FileError("the disk is full")
        append(self, group, point, record)

    monkeypatch.setattr(Journal, "append", fail_on_the_last)
    with pytest.raises(sp.FileError, match="disk is full\nThe points so far are kept"):
        sweep(case, out, THETAS)
    assert load_sweep(out)["status"].tolist() == ["solved", "solved", "pending"]


def test_neither_saves_nor_live_systems_grow_with_the_points(case, out, monkeypatch):
    saves = [count_calls(monkeypatch, module, "save_sweep") for module in (run, supervisor)]
    operators, build, alive = weakref.WeakSet(), points._System, []

    def watched(*args):
        alive.append(len(operators))
        system = build(*args)
        operators.add(system._operator)
        return system

    monkeypatch.setattr(points, "_System", watched)
    gc.disable()  # The collector counts objects, not bytes, so it must not be what frees a large system.
    try:
        heard = []
        sweep(case, out, {"wave.theta": list(range(12))}, progress=lambda *counts: heard.append(counts))
    finally:
        gc.enable()
    assert max(alive) == 0
    assert sum(map(len, saves)) == 2
    assert heard == [(done, 12) for done in range(1, 13)]


def test_groups_are_as_small_as_memory_allows(monkeypatch):
    monkeypatch.setattr(groups, "estimate_memory", lambda size, ranks: size / ranks)
    assert groups.count_groups([10], 100, 16, 100, None) == 16
    assert groups.count_groups([10], 3, 16, 100, None) == 3
    assert groups.count_groups([10, 250], 100, 16, 100, None) == 4
    assert groups.count_groups([10, 10**6], 100, 16, 100, None) == 16
    assert groups.count_groups([10], 100, 16, 100, 5) == 3
    assert groups.count_groups([10], 100, 16, 100, 99) == 1


def test_memory_limits_are_found_at_any_level_of_either_hierarchy(tmp_path):
    (tmp_path / "own").write_text("3:cpu:/other\n2:memory:/slurm/job\n0::/job/step\n")
    files = {"job/step/memory.max": "max", "job/memory.max": "800", "memory/slurm/job/memory.limit_in_bytes": "900"}
    for name, limit in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert sorted(capacity.control_group_limits(tmp_path / "own", tmp_path).values()) == [800, 900]
    assert capacity.control_group_limits(tmp_path / "absent", tmp_path) == {}


def test_an_unexpected_exception_fails_only_its_point(case, out, monkeypatch):
    guess = points._best_guess
    monkeypatch.setattr(points, "_best_guess", lambda s, old: 1 / 0 if s.case.wave.theta == 20 else guess(s, old))
    result = sweep(case, out, THETAS)
    assert result["status"].tolist() == ["solved", "error", "solved"]
    assert result["message"][1].startswith("ZeroDivisionError")


def test_other_programs_see_points_in_the_file_while_the_job_runs(case, out, monkeypatch):
    for name in ("_POLL_SECONDS", "_MERGE_SECONDS", "_PATIENCE"):
        monkeypatch.setattr(supervisor, name, 0)
    stored = []

    def look(done, total):
        with h5py.File(out) as file:
            stored.append(int((file["status"][()] == b"solved").sum()))

    assert sweep(case, out, THETAS, progress=look).counts["solved"] == 3
    assert stored == [0, 1, 3]  # The last point is reported after the final write.
