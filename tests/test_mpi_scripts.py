"""The benchmark scripts, at sizes where only their logic is at stake. Nothing here judges a time."""

import csv
import importlib
import math
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.mpi import environment

import stixpetsc as sp

SCRIPTS = Path(__file__).resolve().parents[1] / "mpi_scripts"
sys.path.append(str(SCRIPTS))
assembled, cost_model, harness, rcwa_comparison, targets, traffic = map(
    importlib.import_module, ("assembled", "cost_model", "harness", "rcwa_comparison", "targets", "traffic")
)

RUNNER = harness.Runner("mpirun -n {ranks}", cores=1, timeout=60, repeats=1, budget=0, ranks_per_node=1)
SINE = {"waveform": "sine", "mean": "0.3 pF", "depth": 0.4}
PATTERNED = {
    "wave": {"frequency": "10 GHz", "theta": 25, "phi": 30, "polarization": "TM"},
    "stixel": {"size_x": "6 mm"},
    "modulation": {"frequency": "300 MHz", "stixels": 3},
    "stack": {"below": [{"thickness": "0.5 mm", "permittivity": 3.55}]},
    "sheet": [
        {"x": ["-2 mm", "2 mm"], "y": ["-2 mm", "2 mm"], "metal": True},
        {"x": ["2 mm", "4 mm"], "y": ["-1 mm", "1 mm"], "resistance": 2, "capacitance": SINE | {"phase": 40}},
    ],
    "grid": {"nx": 6, "ny": 6, "harmonics": 7},
    "solver": {"preconditioner": "resonant", "coupling": "banded"},
}


@pytest.fixture(autouse=True)
def _mpi_settings(monkeypatch):
    for name, value in environment().items():
        monkeypatch.setenv(name, value)


def run(*command, env=None, cwd=None):
    command = list(map(str, command))
    return subprocess.run(command, env=environment(env), cwd=cwd, capture_output=True, text=True, timeout=120)


def read_csv(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def case_of(job):
    return sp.load_case(job.case, job.overrides) if isinstance(job.case, Path) else sp.case_from_dict(job.case)


UNIFORM_JOB = harness.Job(harness.CASE_A, {"grid.nx": 27, "grid.harmonics": 101, "solver.preconditioner": "resonant"})


@pytest.mark.parametrize(
    ("job", "ranks"), [(UNIFORM_JOB, 2), (UNIFORM_JOB, 3), (UNIFORM_JOB, 5), (harness.Job(PATTERNED), 5)]
)
def test_the_derived_traffic_is_the_counted_one(job, ranks):
    with sp.System(case_of(job)) as system:
        structure = traffic.structure_of(system)
    row = cost_model.check(RUNNER, job, structure, ranks)
    assert row["agrees on every rank"], row
    assert row["messages, counted"] > 0
    assert row["reductions per solve, counted"] == row["reductions per solve, derived"]


@settings(derandomize=True, max_examples=40)
@given(harmonics=st.integers(1, 30), ranks=st.integers(1, 12), columns=st.integers(1, 9), band=st.integers(1, 30))
def test_the_formulas_match_a_count_of_every_number(harmonics, ranks, columns, band):
    def owners(count):
        return [rank for rank, part in enumerate(np.array_split(np.arange(count), ranks)) for _ in part]

    def totals(transfers, size):
        away = [[target for source, target, *_ in transfers if source == rank != target] for rank in range(ranks)]
        return [[len(set(sent)) for sent in away], [size * len(sent) for sent in away]]

    rows = owners(harmonics)
    there = [(row, column) for row in rows for column in owners(columns)]
    both_ways = np.add(totals(there, 16), totals([pair[::-1] for pair in there], 16))
    assert traffic.transposes(harmonics, columns, ranks).tolist() == both_ways.tolist()
    near = {(rows[i], rows[j], i) for i in range(harmonics) for j in range(harmonics) if abs(i - j) <= band}
    assert traffic.halos(harmonics, band, columns, ranks).tolist() == totals(near, 16 * columns)


def test_the_time_model_starts_from_the_run_and_stops_at_its_limits():
    structure = traffic.Structure(1024, [traffic.Coupling("fft", [[1000, 8]])], [[2] * 10], 1)
    seconds = {"coupling": 2.0, "coarse": 1.5, "setup": 1.0, "discretise": 0.1, "operator_setup": 0.2}
    record = {f"{name}_seconds": value for name, value in seconds.items()}
    record |= {"seconds": 10.0, "operator_applies": 10, "preconditioner_applies": 10, "table_bytes": 0}
    inputs = {"serial": 0.2, "levels": [1e-4 * 2**level for level in range(9, -1, -1)]}
    model = cost_model.Model(structure, record, inputs, latency=0, bandwidth=math.inf)
    assert model.predict(1)["seconds"] == pytest.approx(10)
    many = model.predict(4096)
    assert (many["across harmonics"], many["unshared set-up"]) == pytest.approx((2 / 8, 0.5))
    assert 10 * 10 * 1e-4 <= many["tree"] < 2 * 10 * 10 * 1e-4
    # On 2 ranks: two transposes, one message of the tree's top level, and two reductions.
    assert replace(model, latency=1.0).predict(2)["network"] == pytest.approx(10 * 5)


@pytest.mark.parametrize(
    "job", [replace(UNIFORM_JOB, overrides={"grid.nx": 5, "grid.harmonics": 9}), harness.Job(PATTERNED)]
)
def test_the_assembled_matrix_is_the_operator(job):
    with sp.System(case_of(job)) as system:
        operator = system._operator
        currents = np.random.default_rng(0).normal(size=(*operator.shape, 2)) @ [1, 1j]
        fields = np.empty_like(currents)
        operator.product(currents, fields)
        for solver in ("lapack", "scipy-superlu"):
            assert assembled.solve_directly(operator, fields.ravel(), solver) == pytest.approx(
                currents.ravel(), abs=1e-8
            )


def test_targets_are_measured_and_written(tmp_path):
    rows = ["--rows", "apply", "direct", "--direct-solvers", "lapack"]
    done = run(sys.executable, SCRIPTS / "targets.py", "--quick", *rows, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    table = read_csv(tmp_path / "targets.csv")
    assert [row["target"] for row in table] == ["at most 1.5x", "at most 1.5x", "at least 500x", "at least 25x"]
    assert all(row["verdict"] == "not judged" and row["what"] in done.stdout for row in table)


@pytest.mark.parametrize(
    ("measured", "at_least", "verdict"),
    [(1, False, "met"), (3, False, "missed"), (1, True, "missed"), (3, True, "met"), (math.nan, True, "failed")],
)
def test_verdicts(measured, at_least, verdict):
    assert verdict in targets.Target("what", measured, 2, at_least=at_least).cells(quick=False)


def test_the_static_cell_is_the_varactor_surface_standing_still():
    path = harness.EXAMPLES / "varactor_surface.toml"
    static, modulated = sp.case_from_dict(targets.static_cell(path)), sp.load_case(path)
    assert static.modulation is None
    assert (static.grid, static.stack) == (replace(modulated.grid, harmonics=1), modulated.stack)
    assert 1e-14 < static.sheet[1].capacitance < 1e-12


def test_a_slurm_study_survives_a_failed_point_and_hides_oversubscribed_times(tmp_path):
    srun = tmp_path / "srun"
    srun.write_text(
        f'#!/bin/bash\necho "$1 $2" >> {tmp_path}/steps\nranks=${{2#*=}}\nshift 4\n'
        '[ $ranks = 2 ] && echo "=node down" && exit 1\nexec mpirun -n $ranks "$@"\n'
    )
    srun.chmod(0o755)
    slurm = {"SLURM_NTASKS": 3, "SLURM_JOB_NUM_NODES": 2, "PYTHON": sys.executable, "LAUNCHER": None}
    arguments = "--quick", "--studies", "strong", "--cores", 2, "--out", tmp_path
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    done = run("bash", SCRIPTS / "scaling.slurm", *arguments, env=slurm | path, cwd=SCRIPTS.parent)
    assert done.returncode == 1, done.stderr
    steps = (tmp_path / "steps").read_text().splitlines()
    assert steps == ["--nodes=1 --ntasks=1", "--nodes=1 --ntasks=2", "--nodes=2 --ntasks=3"]
    one, two, three = read_csv(tmp_path / "scaling-strong.csv")
    assert two["failure"] == "'=node down"
    assert one["iterations"] == three["iterations"]
    assert float(one["bytes_sent"]) == 0 < float(three["bytes_sent"])
    assert "| 3 | 401 | oversubscribed |  |" in done.stdout
    assert (tmp_path / "scaling-strong.png").read_bytes().startswith(b"\x89PNG")


def test_a_launcher_that_hangs_is_stopped_with_its_children(tmp_path):
    launcher = f"bash -c 'sleep 60 & echo $! > {tmp_path}/pid; wait' {{ranks}}"
    with pytest.raises(harness.MeasurementError, match="stopped after"):
        replace(RUNNER, launcher=launcher, timeout=0.5).run(UNIFORM_JOB)
    pid = int((tmp_path / "pid").read_text())
    for _ in range(50):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return
            psutil.Process(pid).wait(0.1)
        except psutil.NoSuchProcess:
            return
        except psutil.TimeoutExpired:
            continue
    pytest.fail("the launcher's child is still running")


def test_a_missing_launcher_is_named():
    with pytest.raises(harness.MeasurementError, match="cannot start no-such-launcher"):
        replace(RUNNER, launcher="no-such-launcher {ranks}").run(UNIFORM_JOB)


def test_jobs_take_turns_and_a_long_one_is_not_repeated():
    order = []

    class Scripted(harness.Runner):
        def run(self, job):
            order.append(job)
            return {"seconds": [1.0, 5.0, 9.0, 6.0, 2.0, 7.0][len(order) - 1]}

    runner = Scripted("", 1, 1, repeats=3, budget=math.inf, ranks_per_node=1)
    assert [record["seconds"] for record in runner.medians("a", "b")] == [2, 6]
    assert order == list("ababab")
    order.clear()
    assert [record["runs"] for record in replace(runner, budget=0).medians("a", "b")] == [1, 1]


def test_the_reference_removes_two_orders_of_error():
    limit, _ = rcwa_comparison.extrapolate([0.25 - 0.2 / n + 3 / n**2 for n in (16, 32, 64)])
    assert limit == pytest.approx(0.25, abs=1e-14)


def test_a_lucky_crossing_does_not_count_as_accuracy():
    ladder = [{"size": size, "error": error, "seconds": 1.0} for size, error in enumerate((0.001, 0.03, 0.008, 0.004))]
    assert rcwa_comparison.first_within(ladder, 0.01)["size"] == 2
    assert rcwa_comparison.time_to_reach(ladder, 0.002).startswith("not reached")
