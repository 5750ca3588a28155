import contextlib
import ctypes
import importlib.machinery
import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from support.mpi import environment, mpirun, other_petsc_env, start_mpirun
from threadpoolctl import threadpool_info, threadpool_limits

from stixpetsc._errors import InstallationError
from stixpetsc._solver import runtime

IMPORT = "from stixpetsc._solver import runtime\n"


def python(code, env=None):
    command = [sys.executable, "-c", IMPORT + code]
    return subprocess.run(command, env=environment(env), capture_output=True, text=True, timeout=60)


def refusal(code, env=None):
    """Return the message with which a new process is refused."""
    run = python(code, env)
    assert run.returncode == 1, run.stderr
    _, found, message = run.stderr.partition("stixpetsc._errors.InstallationError: ")
    assert found, run.stderr
    return message


def fake_petsc4py(folder):
    library = folder / "petsc4py" / "lib"
    library.mkdir(parents=True)
    (library / f"PETSc{importlib.machinery.EXTENSION_SUFFIXES[0]}").touch()
    return folder


def test_importing_starts_neither_mpi_nor_petsc():
    run = python("import sys; print([name for name in sys.modules if name.startswith(('mpi4py', 'petsc4py'))])")
    assert run.stdout.strip() == "[]", run.stderr


def test_petsc_and_mpi_share_the_ranks():
    code = """
world = runtime.mpi().COMM_WORLD
vector = runtime.petsc().Vec().createMPI((world.rank + 1, None), comm=world)
sizes = world.gather(vector.size)
if world.rank == 0:
    print(sizes)
"""
    run = mpirun(3, "-c", IMPORT + code)
    assert (run.returncode, run.stdout, run.stderr) == (0, "[6, 6, 6]\n", "")


@pytest.mark.parametrize("before", ["", "runtime.petsc()"], ids=["at start-up", "already running"])
def test_options_reach_petsc(before):
    run = python(f"""{before}
PETSc = runtime.petsc(["-ksp_type", "fgmres", "-label", "two words", "-shift", "-1.5", "-log_view"])
with PETSc.Log.Event("OurEvent"):
    options = PETSc.Options()
    print([options.getString("ksp_type"), options.getString("label"), options.getReal("shift")], flush=True)
""")
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith("['fgmres', 'two words', -1.5]")
    assert "OurEvent" in run.stdout


def test_a_missing_options_file_is_refused_on_every_rank(tmp_path):
    code = """
for attempt in ("at start-up", "already running"):
    try:
        runtime.petsc(["-options_file", "absent.txt"])
    except runtime.CaseError as error:
        refused = runtime.mpi().COMM_WORLD.gather("absent.txt" in str(error))
        if refused:
            print(refused)
    runtime.petsc()
"""
    run = mpirun(2, "-c", IMPORT + code, cwd=tmp_path, timeout=30)
    assert (run.returncode, run.stdout, run.stderr) == (0, "[True, True]\n" * 2, "")


def test_versions_describe_the_running_petsc():
    versions = runtime.versions()
    assert versions["numpy"] == np.__version__
    assert versions["petsc"].startswith("3.")
    assert (versions["scalar_type"] == "complex") == np.iscomplexobj(runtime.petsc().ScalarType(0))
    assert all(text and text.isprintable() for text in versions.values())


def test_the_other_scalar_type_can_be_selected():
    env = other_petsc_env()
    if env is None:
        pytest.skip("only one kind of PETSc is installed")
    run = python("import json; print(json.dumps(runtime.versions()))", env)
    assert {json.loads(run.stdout)["scalar_type"], runtime.versions()["scalar_type"]} == {"real", "complex"}


def test_sigterm_and_a_closed_pipe_bring_no_crash_report():
    run = python("""
import os, signal
runtime.petsc()
reader, writer = os.pipe()
os.close(reader)
try:
    os.write(writer, b"x")
except BrokenPipeError:
    os.kill(os.getpid(), signal.SIGTERM)
""")
    assert run.returncode == -signal.SIGTERM
    assert "PETSC ERROR" not in run.stdout + run.stderr


@pytest.mark.parametrize("package", ["mpi4py", "petsc4py"])
def test_a_missing_package_is_named_with_its_fix(package, tmp_path):
    hide = f"import sys; sys.modules['{package}'] = None; runtime.DEBIAN_PETSC_ROOT = runtime.Path({str(tmp_path)!r})"
    message = refusal(f"{hide}; runtime.petsc()", {"PETSC_DIR": None})
    assert message.startswith(f"{package} is not installed")
    assert "apt-get install" in message


@pytest.mark.parametrize(
    ("failure", "advice"),
    [
        ("ValueError('numpy.dtype size changed, may indicate binary incompatibility')", "pip install 'numpy"),
        ("ImportError('libpetsc.so.3.18: cannot open shared object file')", "Check PETSC_DIR"),
    ],
)
def test_a_petsc4py_that_does_not_load_is_explained(failure, advice, tmp_path):
    (tmp_path / "petsc4py").mkdir()
    (tmp_path / "petsc4py" / "__init__.py").touch()
    (tmp_path / "petsc4py" / "lib.py").write_text(f"def ImportPETSc(): raise {failure}")
    assert advice in refusal(f"import sys; sys.path.insert(0, {str(tmp_path)!r}); runtime.petsc()")


@pytest.mark.parametrize(
    ("version", "real_type", "cause"),
    [((3, 15, 5), np.float64, "3.15.5 is too old"), ((3, 22, 0), np.float32, "double precision")],
)
def test_an_unsuitable_build_is_refused(version, real_type, cause):
    with pytest.raises(InstallationError, match=cause):
        runtime._check_build(SimpleNamespace(Sys=SimpleNamespace(getVersion=lambda: version), RealType=real_type))


def test_another_mpi_under_mpi4py_is_refused():
    with pytest.raises(InstallationError, match=r"PETSc uses .*MPI.*, but mpi4py uses Other MPI 9\.9\."):
        runtime._check_same_mpi(runtime.petsc().__file__, "Other MPI\t9.9\nbuilt yesterday")


def test_a_petsc_without_mpi_is_refused(monkeypatch):
    monkeypatch.setattr(ctypes, "CDLL", lambda path: SimpleNamespace(Petsc_MPI_Init=None))
    with pytest.raises(InstallationError, match="built without MPI"):
        runtime._check_same_mpi("PETSc.so", "Open MPI v4.1.4")


def test_a_launcher_of_another_mpi_is_refused():
    assert "started 4 ranks, but MPI sees only 1" in refusal("runtime.mpi()", {"MV2_COMM_WORLD_SIZE": 4})


@pytest.mark.parametrize(
    ("variables", "ranks"),
    [
        pytest.param({}, 1, id="no launcher"),
        pytest.param({"OMPI_COMM_WORLD_SIZE": "4"}, 4, id="Open MPI"),
        pytest.param({"PMI_SIZE": "3"}, 3, id="MPICH"),
        pytest.param({"SLURM_NTASKS": "64", "SLURM_PROCID": "0"}, 1, id="python in a batch script"),
        pytest.param({"SLURM_NTASKS": "64", "SLURM_STEP_NUM_TASKS": "8"}, 8, id="srun"),
        pytest.param({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000"}, 1, id="shell under srun --pty"),
        pytest.param({"SLURM_STEP_NUM_TASKS": "2", "PMI_SIZE": "1"}, 1, id="mpirun -n 1 in a job"),
        pytest.param({"PMI_SIZE": ""}, 1, id="empty"),
    ],
)
def test_launched_ranks(variables, ranks):
    assert runtime.launched_ranks(variables) == ranks


def test_the_search_prefers_petsc_dir_then_the_newest_complex_build(tmp_path, monkeypatch):
    def build(release, kind):
        return fake_petsc4py(tmp_path / release / f"x86_64-linux-gnu-{kind}" / "lib/python3/dist-packages")

    monkeypatch.setattr(runtime, "DEBIAN_PETSC_ROOT", tmp_path)
    monkeypatch.delenv("PETSC_DIR", raising=False)
    real = build("petsc3.24", "real")
    assert runtime._find_petsc4py() == real

    build("petsc3.9", "complex")
    build("petsc64-3.22", "complex")
    newest = build("petsc3.22", "complex")
    for extension in build("petsc3.23", "complex").rglob("PETSc.*"):
        extension.rename(extension.with_name("PETSc.cpython-39-x86_64-linux-gnu.so"))
    assert runtime._find_petsc4py() == newest

    monkeypatch.setenv("PETSC_DIR", str(real.parents[2]))
    assert runtime._find_petsc4py() == real
    monkeypatch.setenv("PETSC_DIR", str(tmp_path / "source"))
    with pytest.raises(InstallationError, match="unset PETSC_DIR"):
        runtime._find_petsc4py()
    monkeypatch.setenv("PETSC_ARCH", "arch-opt")
    assert fake_petsc4py(tmp_path / "source/arch-opt/lib") == runtime._find_petsc4py()


@pytest.mark.parametrize(
    ("variables", "fftw", "blas"),
    [
        ({}, 1, 1),
        ({"OMP_NUM_THREADS": ""}, 1, 1),
        ({"OMP_NUM_THREADS": "0"}, 1, 1),
        ({"OMP_NUM_THREADS": "4,2"}, 4, 2),
        ({"MKL_NUM_THREADS": "3"}, 3, 2),
    ],
)
def test_one_thread_unless_the_user_chose(variables, fftw, blas, monkeypatch):
    def blas_threads():
        return max((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=0)

    for name in runtime.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert runtime.thread_count() == fftw
    with threadpool_limits(2, "blas"):
        if blas_threads() != 2:
            pytest.skip("no threaded BLAS is loaded")
        with runtime.single_threaded():
            assert blas_threads() == blas
        assert blas_threads() == 2


def test_a_hung_job_times_out():
    with pytest.raises(TimeoutError):
        mpirun(2, "-c", "import time; time.sleep(60)", timeout=0.5)


def test_no_rank_outlives_its_job():
    code = "import time; runtime.mpi().COMM_WORLD.barrier(); print('up', flush=True); time.sleep(60)"
    with start_mpirun(2, "-c", IMPORT + code) as job:
        job.stdout.readline()
        ranks = job.rank_processes()
        assert sorted(ranks) == [0, 1]
    deadline = time.monotonic() + 10
    for process in ranks.values():
        with contextlib.suppress(psutil.NoSuchProcess):
            while process.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
