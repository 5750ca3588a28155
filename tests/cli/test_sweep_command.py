"""`stixpetsc sweep`: its exit status, its groups under mpirun, and what a signal or a kill leaves."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support.cases import EXAMPLES
from support.mpi import environment, mpirun, start_mpirun
from support.sweeps import small_case

import stixpetsc as sp
from stixpetsc._case.document import CaseDocument
from stixpetsc._case.sweep import read_sweep
from stixpetsc._cli.main import main
from stixpetsc._studies.sweep.file import load_sweep
from stixpetsc._studies.sweep.run import sweep

DATA = Path(__file__).parents[1] / "data"


def command(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize(
    ("values", "flags", "status"),
    [
        ("[0, 20]", [], 0),
        ("[0, 90]", [], 3),
        ("[90, 91]", [], 2),
        ("[0, 20]", ["--time-limit", "0"], 75),
        ("[0, 20]", ["--set", "solver.max_iterations=1", "--set", "solver.preconditioner=lti"], 3),
    ],
)
def test_exit_status(tmp_path, capsys, values, flags, status):
    case = small_case(tmp_path, f"wave.theta = {values}")
    assert command("sweep", case, "--out", tmp_path / "out.h5", "--json", *flags) == status
    report = json.loads(capsys.readouterr().out)
    assert report["complete"] == (status != 75)
    assert [point["values"]["wave.theta"] for point in report["points"]] == json.loads(values)
    assert command("show", tmp_path / "out.h5") == 0
    assert ("Failed points" in capsys.readouterr().out) == (status in (2, 3))


def test_the_case_file_is_never_the_output(tmp_path, capsys):
    case = small_case(tmp_path, "wave.theta = [0]")
    assert command("sweep", case, "--out", case, "--overwrite") == 2
    assert "also the case file" in capsys.readouterr().err


def test_asking_a_sweep_for_touchstone_says_how_to_get_it(tmp_path, capsys):
    assert command("export", DATA / "sweep_v1.h5", "--out", tmp_path / "a.s2p") == 2
    assert "stixpetsc smatrix" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["angle", "depth", "ports"])
def test_the_examples_solve_at_both_ends(name):
    points = read_sweep(CaseDocument.read(EXAMPLES / f"sweep_{name}.toml"))
    for point in (0, points.count - 1):
        assert sp.solve(points.case(point)).balance.manley_rowe == pytest.approx(1, abs=1e-6)


def test_reading_needs_neither_mpi_nor_petsc(tmp_path):
    script = f"""
import sys
sys.modules["mpi4py"] = sys.modules["petsc4py"] = None
from stixpetsc._cli.main import main
for kind in ("sweep", "scattering"):
    file = {str(DATA)!r} + f"/{{kind}}_v1.h5"
    assert main(["show", file]) == main(["export", file, "--out", kind + ".csv"]) == 0
    assert main(["plot", file, "--out", kind + ".png", "--dpi", "30"]) == 0
"""
    job = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment(), capture_output=True, timeout=90
    )
    assert job.returncode == 0, job.stderr
    assert len(list(tmp_path.iterdir())) == 4


def test_any_split_of_five_ranks_gives_the_serial_result(tmp_path):
    """Five groups, groups of two and three, and more ranks than points or harmonics."""
    table = 'wave.polarization = ["TE", "TM"]\nwave.theta = [10, 11, 90, 12]\ngrid.harmonics = [1, 9]'
    case = small_case(tmp_path, table)
    script = """
from stixpetsc._studies.sweep.run import sweep
for name, size, axes in (("five", None, {}), ("two", 2, {}), ("few", None, {"wave.theta": [10]})):
    result = sweep("small.toml", name + ".h5", axes, overrides={"wave.phi": 30}, group_size=size)
    assert result.counts["pending"] == 0
"""
    job = mpirun(5, "-c", script, cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    serial = sweep(case, tmp_path / "serial.h5", overrides={"wave.phi": 30}, reuse=False).amplitude(polarization="TM")
    for name, expected in (("five", serial), ("two", serial), ("few", serial[:, :1])):
        np.testing.assert_allclose(
            load_sweep(tmp_path / f"{name}.h5").amplitude(polarization="TM"), expected, atol=1e-8
        )


def wait_for_points(job, out, count):
    deadline = time.monotonic() + 90
    while not (out.exists() and (result := load_sweep(out)).counts["solved"] >= count):
        assert job.poll() is None and time.monotonic() < deadline, job.communicate(timeout=5)
        time.sleep(0.05)
    return result


def assert_kept(before, after):
    solved = before["status"] == "solved"
    assert np.array_equal(after["seconds"][solved], before["seconds"][solved])  # So none was solved again.
    assert np.array_equal(after.power()[solved], before.power()[solved])


def test_neither_a_kill_nor_a_signal_to_one_rank_loses_a_point(tmp_path):
    case, out = small_case(tmp_path, "wave.theta = { start = 0, stop = 60, count = 3001 }"), tmp_path / "out.h5"
    words = "-m", "stixpetsc", "sweep", case, "--out", out
    with start_mpirun(2, *words) as job:
        seen = wait_for_points(job, out, 6)
        job.kill_tree()
        job.wait(30)
    killed = load_sweep(out)
    assert_kept(seen, killed)

    with start_mpirun(2, *words, env={"OMPI_MCA_odls_base_sigkill_timeout": 0}) as job:
        wait_for_points(job, out, killed.counts["solved"] + 6)
        job.rank_processes()[1].send_signal(signal.SIGUSR1)
        _, log = job.communicate(timeout=60)
    assert job.returncode == 75, log
    assert "by 2 groups on 2 ranks" in log and "\r" not in log
    stopped = load_sweep(out)
    assert_kept(killed, stopped)
    assert {0, 1} == {
        int(point > 1000) for point in np.flatnonzero(stopped["status"] == "solved")
    }  # Both ranks worked.
    assert stopped.counts["pending"] > 0
    assert not (tmp_path / "out.h5.journal").exists()


@pytest.mark.parametrize(
    ("restarts", "status", "requeued"), [(0, 75, True), (1, 75, True), (20, 75, False), (0, 3, False)]
)
def test_the_slurm_script_requeues_a_stop_and_overwrites_only_once(tmp_path, restarts, status, requeued):
    for name, ending in (("srun", status), ("scontrol", 0)):
        (tmp_path / name).write_text(f'#!/bin/sh\necho {name} "$@"\nexit {ending}\n')
        (tmp_path / name).chmod(0o755)
    variables = {"PATH": f"{tmp_path}:/usr/bin:/bin", "SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": str(restarts)}
    words = ["bash", EXAMPLES.parent / "mpi_scripts" / "sweep.slurm", "a.toml", "a.h5", "--overwrite", "--no-reuse"]
    job = subprocess.run(words, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=30)
    launch = f"srun stixpetsc sweep a.toml --out a.h5 {'' if restarts else '--overwrite '}--no-reuse"
    assert job.stdout.splitlines() == [launch, *["scontrol requeue 7"] * requeued]
    assert job.returncode == status
