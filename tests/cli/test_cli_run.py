"""`run`, and `show` and `export` of what it writes."""

import csv
import math
import shutil
from pathlib import Path

import pytest
from support.command import CASE_A, SLOW, SMALL, small_case

import stixpetsc as sp
from stixpetsc._cli import run


@pytest.fixture
def unsolved(monkeypatch):
    monkeypatch.setattr(sp.System, "__init__", lambda *_, **__: pytest.fail("the solve began"))


def test_the_table_has_the_steered_beam_first(stixpetsc):
    status, out, _ = stixpetsc("run", *SMALL, "--top", 3)
    rows = out.partition("Strongest")[2].split("\n\n")[0].splitlines()[2:]
    assert status == 0 and len(rows) == 3
    *wave, theta, _, power, decibels = rows[0].split()
    assert wave == ["1", "1", "0", "reflected", "TE", "10.000025", "GHz"]
    assert float(theta) == pytest.approx(math.degrees(math.asin(math.sin(math.radians(25)) + 0.25)), abs=0.01)
    assert float(decibels) == pytest.approx(10 * math.log10(float(power)), abs=0.006)
    assert "Manley-Rowe" in out and "Edges moved" not in out


def test_slips_come_once_and_before_the_solve(stixpetsc, monkeypatch, capsys):
    before = []
    monkeypatch.setattr(run, "solve", lambda case, **_: (before.append(capsys.readouterr().err), sp.solve(case))[1])
    done = stixpetsc("run", *SMALL, "--set", "stack.below[0].loss_tangent=-0.001", "--json")
    assert before[0].count("loss_tangent") == 1 and "loss_tangent" not in done.err
    assert "loss_tangent" in done.json["warnings"][0]


def test_moved_edges_are_reported(stixpetsc):
    words = ["--set=stixel.size_x=9mm", '--set=sheet[0].x=["-2.3 mm", "2.5 mm"]']
    assert "sheet[0]  200 um" in stixpetsc("run", *SMALL, *words).out
    assert stixpetsc("check", *SMALL, *words, "--json").json["edge_shifts"] == pytest.approx([0.2e-3])


def test_show_and_export_give_back_what_run_printed(stixpetsc):
    printed = stixpetsc("run", *SMALL, "--out", "r.h5", "--json").json
    shown = stixpetsc("show", "r.h5", "--json").json
    assert all(shown[key] == value for key, value in printed.items() if key != "edge_shifts")
    assert sp.case_from_dict(shown["case"]) == small_case()
    assert stixpetsc("export", "r.h5").status == 0
    with Path("r.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    for row, order in zip(rows, printed["orders"], strict=True):
        assert [float(row["amplitude_real"]), float(row["amplitude_imag"])] == order["amplitude"]
        assert (int(row["p"]), float(row["theta_deg"]), row["side"]) == (order["p"], order["theta"], order["side"])
    for words, message in [
        ((), "exists already"),
        (("--out", "r.s2p"), "scattering matrix"),
        (("--out", "r.xls"), "cannot tell"),
        (("--out", "r.h5", "--format", "csv", "--overwrite"), "also the input"),
    ]:
        status, _, err = stixpetsc("export", "r.h5", *words)
        assert status == 2 and message in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out old.h5", "exists already"),
        ("--out none/r.h5", "does not exist"),
        ("--out old.h5/r.h5", "a file is in the way"),
        ("--out . --overwrite", "a folder"),
        ("--out case.toml --overwrite", "also the case"),
        ("--out c.h5 --checkpoint ./c.h5", "also the checkpoint"),
        ("--out old.h5 --checkpoint c.h5", "exists already"),
        ("--checkpoint none/c.h5", "does not exist"),
        ("--checkpoint old.h5", "not HDF5"),
        ("--time-limit 1h", "need --checkpoint"),
    ],
)
def test_a_bad_output_is_refused_before_the_solve(stixpetsc, unsolved, words, message):
    Path("old.h5").write_text("precious")
    shutil.copy(CASE_A, "case.toml")
    status, _, err = stixpetsc("run", "case.toml", *words.split())
    assert status == 2 and message in err
    assert sorted(path.name for path in Path().iterdir()) == ["case.toml", "old.h5"]
    assert Path("old.h5").read_text() == "precious"


@pytest.mark.parametrize(
    ("accident", "rescued"),
    [(lambda: Path("d/r.h5").write_text("theirs"), "d/r.rescued-1.h5"), (Path("d").rmdir, "r.rescued-1.h5")],
)
def test_a_result_survives_an_accident_during_the_solve(stixpetsc, monkeypatch, accident, rescued):
    Path("d").mkdir()
    monkeypatch.setattr(run, "solve", lambda case, **_: (accident(), sp.solve(case))[1])
    done = stixpetsc("run", *SMALL, "--out", "d/r.h5", "--json")
    assert done.status == 2 and rescued in done.err and rescued in done.json["error"]
    assert sp.load_result(rescued).to_dict()["orders"] == done.json["orders"]
    assert not Path("d").exists() or Path("d/r.h5").read_text() == "theirs"


def test_the_same_line_stops_resumes_and_is_harmless_afterwards(stixpetsc):
    line = ["run", *SMALL, "--out", "r.h5", "--checkpoint", "c.h5", "--time-limit", "00:00:00", "--json"]
    runs = [stixpetsc(*line)]
    assert runs[0].status == 75 and runs[0].json["stopped"] and not Path("r.h5").exists()
    assert f"after {runs[0].json['iterations']} iteration" in stixpetsc("show", "c.h5").out
    assert "is a checkpoint" in stixpetsc("export", "c.h5").err
    while runs[-1].status == 75 and len(runs) < 30:
        runs.append(stixpetsc(*line))
    assert runs[-1].status == 0
    files = {path: path.read_bytes() for path in Path().iterdir()}
    again = stixpetsc(*line)
    assert again.status == 0 and again.json == runs[-1].json
    assert stixpetsc(*line, "--set", "wave.theta=26").status == 2
    assert stixpetsc(*line, "--set", "solver.tolerance=1e-14").status == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == files


def test_an_unconverged_run_leaves_its_checkpoint_and_no_result(stixpetsc):
    done = stixpetsc("run", *SLOW, "--set=solver.max_iterations=5", "--checkpoint=c.h5", "--out=r.h5", "--json")
    assert done.status == 3 and "c.h5 holds iteration 5" in done.err and "orders" not in done.json
    assert [path.name for path in Path().iterdir()] == ["c.h5"]
    assert stixpetsc("show", "c.h5", "--json").json["residual"] == done.json["residual"]
