import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.command import CASE_A, SMALL, Outcome, launch, small_case
from support.mpi import environment

import stixpetsc as sp
from stixpetsc._cli import console
from stixpetsc._cli.main import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_has_help(stixpetsc, name):
    assert f"\n  {name} " in stixpetsc("--help").out
    status, out, _ = stixpetsc(name, "--help")
    assert stixpetsc(name, "-help").out == out
    assert status == 0 and out.startswith(f"usage: stixpetsc {name}")


def test_version_and_wrong_commands(stixpetsc):
    assert stixpetsc("--version") == (0, f"stixpetsc {sp.__version__}\n", "")
    for words, hint in [((), "commands:"), (("chek",), "stixpetsc check"), (("a.toml",), "stixpetsc run a.toml")]:
        status, out, err = stixpetsc(*words)
        assert (status, out) == (2, "") and hint in err


def test_examples_are_copied_and_edits_kept(stixpetsc, tmp_path):
    assert stixpetsc("examples", "mine").status == 0
    assert (tmp_path / "mine/case_a.toml").read_bytes() == CASE_A.read_bytes()
    (tmp_path / "mine/case_a.toml").write_text("edited")
    assert stixpetsc("examples", "mine").out == ""
    assert (tmp_path / "mine/case_a.toml").read_text() == "edited"


def test_json_is_strict(capsys):
    console.Console(json=True).emit({"a": np.nan, "b": np.array([1j, np.inf]), "c": np.int64(2), "d": "é"})
    assert Outcome(0, *capsys.readouterr()).json == {"a": None, "b": [[0, 1], [None, 0]], "c": 2, "d": "é"}


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_suits_a_log_and_a_terminal(capsys, monkeypatch, terminal):
    now = [0.0]
    monkeypatch.setattr(console.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    speaker = console.Console()
    for second in range(36000):
        now[0] = second
        speaker.progress(second, 0.1)
    speaker.note("done")
    err = capsys.readouterr().err
    assert err.startswith("[0:00:02] iteration 2, residual 1.00e-01")
    if terminal:
        assert err.count("\n") == 1 and err.endswith(" \rdone\n")
    else:
        assert "\r" not in err and 120 < err.count("\n") < 200


def test_json_stands_alone_beside_petsc_output(tmp_path):
    done = launch(
        3,
        "run",
        "-ksp_monitor",
        *SMALL,
        "--json",
        "-ksp_type",
        "fgmres",
        "-ksp_view",
        "-log_view",
        "-ksp_tpye",
        cwd=tmp_path,
    )
    assert done.status == 0, done.err
    assert all(text in done.err for text in ("KSP Residual norm", "type: fgmres", "KSPSolve"))
    assert done.err.count("did not use") == 1 and "option -ksp_tpye" in done.err
    assert done.json["ranks"] == 3
    powers = [order["power"] for order in done.json["orders"]]
    assert powers == pytest.approx([order.power for order in sp.solve(small_case()).orders], abs=1e-7)


# Each rank records its own status, since mpirun reports only the first.
RECORD = """
import os
from stixpetsc._cli import main as module
def recording(main=module.main):
    status = main()
    open(f"status-{status}-{os.getpid()}", "w").close()
    return status
module.main = recording
"""


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [(["--set", "wave.theta=95"], 2, "wave.theta"), (["--jsno"], 2, "unknown"), (["-ksp_max_it", "1"], 3, "to try")],
)
def test_a_failure_is_told_once_and_ends_every_rank_alike(tmp_path, words, status, message):
    done = launch(2, "run", *SMALL, "--json", "--out", "r.h5", *words, cwd=tmp_path, before=RECORD)
    assert done.status == status
    assert [path.name.split("-")[:2] for path in tmp_path.iterdir()] == [["status", str(status)]] * 2
    assert done.json["converged"] is False and message in done.json["error"]
    assert done.err.count("error: ") == 1 and "Traceback" not in done.err


def test_reading_commands_print_once_and_start_no_mpi(tmp_path):
    sp.solve(small_case()).save(tmp_path / "r.h5")
    before = """
import sys
sys.modules["mpi4py"] = sys.modules["petsc4py"] = None
from stixpetsc._cli.main import main
assert main(["show", "r.h5"]) == main(["export", "r.h5"]) == 0
"""
    done = launch(2, "check", *SMALL, cwd=tmp_path, before=before)
    assert done.status == 0, done.err
    assert done.out.count("Strongest") == done.out.count("is valid") == done.err.count("saved r.csv") == 1
    assert "on 2 ranks" in done.out.partition("memory per rank")[2]


def test_an_ascii_locale_and_a_closed_pipe_cost_nothing(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    case = tmp_path / "case.toml"
    case.write_text(CASE_A.read_text().replace("Case A", "Größe 5 µm"), encoding="utf-8")
    env = environment({"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    options = {"cwd": tmp_path, "env": env, "stderr": subprocess.PIPE, "timeout": 90}
    command = [sys.executable, "-m", "stixpetsc"]
    solved = subprocess.run([*command, "run", case, *SMALL[1:], "--out", "r.h5"], stdout=writer, **options)
    os.close(writer)
    assert solved.returncode == 0 and b"Error" not in solved.stderr
    shown = subprocess.run([*command, "show", "r.h5"], stdout=subprocess.PIPE, **options)
    assert shown.returncode == 0 and shown.stdout.startswith(rb"Gr\xf6\xdfe 5 \xb5m")


def test_output_lost_to_a_full_disk_is_a_failure(stixpetsc, monkeypatch):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        status, _, err = stixpetsc("run", *SMALL, "--json", "--out", "r.h5")
    assert status == 2 and "cannot write to standard output" in err and sp.load_result("r.h5").orders


@pytest.mark.parametrize(("chosen", "expected"), [(None, "1 1"), ("2", "2 None")])
def test_one_thread_is_set_before_numpy_loads(chosen, expected):
    script = """
import os, sys
def report(event, arguments):
    if event == "import" and arguments[0] == "numpy":
        print(os.environ.get("OMP_NUM_THREADS"), os.environ.get("OPENBLAS_NUM_THREADS"), flush=True)
        os._exit(0)
sys.addaudithook(report)
from stixpetsc._cli.main import main
main()
"""
    env = environment({"OMP_NUM_THREADS": chosen, "OPENBLAS_NUM_THREADS": None, "MKL_NUM_THREADS": None})
    assert subprocess.check_output([sys.executable, "-c", script, "run"], env=env, text=True).strip() == expected
