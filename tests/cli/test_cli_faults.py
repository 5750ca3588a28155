"""Signals, kills and other accidents, each under a real mpirun."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import h5py
import pytest
from support.cases import largest_difference
from support.command import CASE_A, SLOW, SMALL, launch, python_arguments, small_case, wait_until
from support.mpi import environment, mpirun, start_mpirun

import stixpetsc as sp
from stixpetsc._results.storage import verify_checksums
from stixpetsc._studies.checkpoint.file import read_checkpoint

# Holds each iteration after the third for a moment, so that the test acts in the middle of the solve.
DAWDLE = """
import time
from stixpetsc._cli.console import Console
def progress(self, iteration, residual):
    if iteration > 3:
        open("solving", "w").close()
        time.sleep(0.1)
Console.progress = progress
"""


def on_rank(rank, module, name, action):
    """Statements that make one rank do `action` whenever it calls a function."""
    return f"""
import os, signal, {module} as module
def wrapped(*args, original=module.{name}, **options):
    if (os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ.get("PMI_RANK")) == "{rank}":
        {action}
    return original(*args, **options)
module.{name} = wrapped
"""


@contextmanager
def solving(folder, *words, env=None):
    words = "run", *SLOW, "--checkpoint", "c.h5", *words
    with start_mpirun(2, *python_arguments(DAWDLE), *words, cwd=folder, env=env) as job:
        wait_until(lambda: (folder / "solving").exists() or job.poll() is not None)
        yield job


def assert_resumes(folder):
    """On one rank, from the very residual that was saved."""
    case, standing = read_checkpoint(folder / "c.h5")
    result = sp.solve_with_checkpoint(case, folder / "c.h5")
    assert 0 < standing.iterations < result.iterations
    assert result.residual_history[standing.iterations] == pytest.approx(standing.residual, rel=1e-6)
    assert largest_difference(result, sp.solve(small_case())) < 1e-7


def test_a_time_limit_stops_and_other_rank_counts_resume(tmp_path):
    line = "run", *SLOW, "--checkpoint", "c.h5", "--out", "r.h5", "--json"
    first = launch(2, *line, "--time-limit", "1ms", cwd=tmp_path)
    assert first.status == 75 and first.err.count("time limit") == 1
    second = launch(
        3, *line, cwd=tmp_path, before="from stixpetsc._results import stored_currents as s; s.PIECE_BYTES = 500"
    )
    assert second.status == 0, second.err
    result = sp.load_result(tmp_path / "r.h5")
    assert result.residual_history[first.json["iterations"]] == pytest.approx(first.json["residual"], rel=1e-6)
    assert largest_difference(result, sp.solve(small_case())) < 1e-7


@pytest.mark.parametrize(("target", "number"), [("mpirun", "SIGUSR1"), (1, "SIGTERM"), ("mpirun", "SIGTERM")])
def test_a_signal_saves_and_stops(tmp_path, target, number):
    # mpirun waits this long before and after it passes SIGTERM on, and then exits with a status of its own.
    terminated = (target, number) == ("mpirun", "SIGTERM")
    with solving(tmp_path, env={"OMPI_MCA_odls_base_sigkill_timeout": int(terminated)}) as job:
        assert not (tmp_path / "c.h5").exists()
        (job if target == "mpirun" else job.rank_processes()[target]).send_signal(getattr(signal, number))
        _, err = job.communicate(timeout=60)
    assert terminated or (job.returncode == 75 and err.count(f"stopped by {number}") == 1), err
    assert_resumes(tmp_path)


def test_a_signal_before_the_set_up_is_not_lost(tmp_path):
    before = on_rank(1, "stixpetsc._solver.runtime", "petsc", "os.kill(os.getpid(), signal.SIGUSR1)")
    assert launch(2, "run", *SLOW, "--checkpoint", "c.h5", cwd=tmp_path, before=before).status == 75
    assert_resumes(tmp_path)


def test_a_rank_killed_mid_solve_leaves_the_last_checkpoint(tmp_path):
    with solving(tmp_path, "--checkpoint-every", "0", env={"OMPI_MCA_odls_base_sigkill_timeout": 0}) as job:
        job.rank_processes()[1].kill()
        job.communicate(timeout=60)
    assert job.returncode not in (0, 75)
    assert_resumes(tmp_path)


@pytest.mark.parametrize(("rank", "flag"), [(0, "--out"), (1, "--checkpoint")])
def test_a_rank_killed_mid_write_leaves_the_last_file_and_no_pile(tmp_path, rank, flag):
    path = tmp_path / "last.h5"
    if flag == "--out":
        sp.solve(small_case()).save(path)
    else:
        with pytest.raises(sp.SolveStopped):
            sp.solve_with_checkpoint(small_case(), path, time_limit=0)
    content = path.read_bytes()
    # Each dies when the first piece of its currents is wanted, by which time the file is half written.
    before = f"""
import os, signal
from stixpetsc._results import stored_currents as module
def pieces(currents, offset, original=module._own_pieces):
    if currents.comm.Get_rank() == {rank}:
        os.kill(os.getpid(), signal.SIGKILL)
    yield from original(currents, offset)
module._own_pieces = pieces
"""
    assert launch(2, "run", *SMALL, flag, path, "--overwrite", cwd=tmp_path, before=before).status not in (0, 75)
    assert path.read_bytes() == content and len(list(tmp_path.glob(".*partial*"))) == 1
    sp.solve(small_case()).save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_costs_neither_the_old_file_nor_the_printed_result(tmp_path):
    sp.solve(small_case()).save(tmp_path / "r.h5")
    content = (tmp_path / "r.h5").read_bytes()
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))"
    before = on_rank(0, "stixpetsc._results.result_file", "save_result", limit)
    done = launch(2, "run", *SMALL, "--out", "r.h5", "--overwrite", cwd=tmp_path, before=before)
    assert done.status == 2 and "Strongest outgoing waves" in done.out
    assert done.err.count("limit on file size") == 1 and "HDF5" not in done.err and "Traceback" not in done.err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_damaged_currents_in_a_checkpoint_end_every_rank(tmp_path):
    with pytest.raises(sp.SolveStopped):
        sp.solve_with_checkpoint(small_case(), tmp_path / "c.h5", time_limit=0)
    content = bytearray((tmp_path / "c.h5").read_bytes())
    with h5py.File(tmp_path / "c.h5") as file:
        content[file["current_y"].id.get_chunk_info(0).byte_offset + 100] ^= 1
    (tmp_path / "c.h5").write_bytes(content)
    read_checkpoint(tmp_path / "c.h5")
    with pytest.raises(sp.FileError, match="checksum"):
        verify_checksums(tmp_path / "c.h5")
    done = launch(2, "run", *SMALL, "--checkpoint", "c.h5", cwd=tmp_path)
    assert done.status == 2 and done.err.count("c.h5 is damaged") == 1 and "Traceback" not in done.err
    assert (tmp_path / "c.h5").read_bytes() == content


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--out", "none/r.h5"], "does not exist"), (["--set=grid.nx=40001", "--set=grid.harmonics=4000001"], "memory")],
)
def test_a_hopeless_run_is_refused_before_the_grid_is_built(tmp_path, words, message):
    before = on_rank(0, "stixpetsc._discretisation.sheet", "lay_out", "os._exit(99)")
    done = launch(2, "run", CASE_A, *words, cwd=tmp_path, before=before)
    assert done.status == 2 and message in done.err and done.err.count("error: ") == 1


def test_an_exception_that_one_rank_alone_meets_ends_the_job(tmp_path):
    before = on_rank(1, "stixpetsc._cli.run", "solve", "raise OSError('lone' + ' fault')")
    done = launch(2, "run", *SMALL, "--json", cwd=tmp_path, before=before)
    assert done.status == 1 and done.err.count("lone fault") == 1 and "lone fault" in done.json["error"]


WAVEFORM = f"""
import stixpetsc as sp
from mpi4py import MPI
def capacitance(time):
    if MPI.COMM_WORLD.rank == 1:
        raise KeyError("no " + "calibration")
    return 1e-12
sp.solve(sp.load_case({str(CASE_A)!r}, {{"sheet[0].capacitance": capacitance}}))
"""


def test_a_waveform_that_fails_on_one_rank_ends_a_script(tmp_path):
    done = mpirun(3, "-c", WAVEFORM, cwd=tmp_path, timeout=60)
    assert done.returncode == 1 and "sheet[0].capacitance" in done.stderr
    assert done.stderr.count("Error: sheet[0].capacitance") == 1 and "no calibration" in done.stderr


@pytest.fixture
def sbatch(tmp_path):
    """Runs solve.slurm as Slurm would, with stand-ins for srun and scontrol."""

    def submit(srun, *words, restarts=0):
        for name, body in (("srun", srun), ("scontrol", 'echo "$@" >> scontrol.log')):
            (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
            (tmp_path / name).chmod(0o755)
        search = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]])
        env = environment({"PATH": search, "SLURM_JOB_ID": 42, "SLURM_RESTART_COUNT": restarts or None})
        command = ["bash", CASE_A.parents[1] / "mpi_scripts/solve.slurm", *words]
        status = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, timeout=90).returncode
        log = tmp_path / "scontrol.log"
        return status, log.read_text() if log.exists() else ""

    return submit


def test_the_slurm_job_requeues_until_it_is_done(sbatch, tmp_path):
    words = CASE_A, "my result.h5", *SLOW[1:]
    srun = f'shift; OMPI_MCA_odls_base_sigkill_timeout=0 exec mpirun -n 2 "{sys.executable}" -m stixpetsc "$@"'
    assert sbatch(f"{srun} --time-limit 0", *words) == (75, "requeue 42\n")
    assert sbatch(srun, *words, restarts=1) == (0, "requeue 42\n")
    assert sp.load_result(tmp_path / "my result.h5").residual < 1e-8


@pytest.mark.parametrize(
    ("srun", "restarts", "status"), [("exit 3", 0, 3), ("kill -TERM $PPID; exit 75", 0, 75), ("exit 75", 20, 75)]
)
def test_the_slurm_job_does_not_requeue_a_failure_a_cancellation_or_for_ever(sbatch, srun, restarts, status):
    assert sbatch(srun, "case.toml", restarts=restarts) == (status, "")
