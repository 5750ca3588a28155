"""`stixpetsc plot`, and the plots that are collective."""

import subprocess
import sys

import pytest
from PIL import Image
from support.cases import make_case
from support.mpi import environment, mpirun

import stixpetsc as sp
from stixpetsc._cli import plot as command
from stixpetsc._cli.main import main
from stixpetsc._results.plots import cut


@pytest.fixture(scope="module")
def result():
    sheet = [sp.Region(capacitance=sp.Sine(mean=0.4e-12, depth=0.2))]
    return sp.solve(make_case(sheet, 2, harmonics=5, ratio=0.01, stixels=4))


@pytest.fixture
def folder(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cut, "_COLUMNS", 60)
    result.save("r.h5")
    return tmp_path


def test_with_no_options_it_writes_the_stills_without_mpi_or_pyplot(folder):
    script = (
        "import sys; from stixpetsc._cli.main import main; status = main(['plot', 'r.h5']);"
        "sys.exit(status or {'mpi4py.MPI', 'petsc4py.PETSc', 'matplotlib.pyplot'} & sys.modules.keys() or 0)"
    )
    env = environment({"DISPLAY": None, "MPLBACKEND": "TkAgg"})
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    names = ["spectrum", "angles", "field", "current", "layout", "waveforms", "residual"]
    assert run.stdout.splitlines() == [f"wrote r-plots/{name}.png" for name in names]
    assert sorted(path.stem for path in (folder / "r-plots").iterdir()) == sorted(names)


def test_flags_choose_the_kinds_the_place_and_the_format(folder, capsys):
    assert main(["plot", "r.h5", "--kind", "layout,waveforms", "--out", "new/in.v2", "--format", "SVG"]) == 0
    assert sorted(path.name for path in (folder / "new/in.v2").iterdir()) == ["layout.svg", "waveforms.svg"]
    assert main(["plot", "r.h5", "--out", "film.gif", "--frames", "3", "--dpi", "30", "--floor", "-20"]) == 0
    with Image.open("film.gif") as film:
        assert (film.n_frames, film.width) == (3, 192)
    assert "--floor has no effect on animation" in capsys.readouterr().err


@pytest.mark.parametrize(("time", "seconds"), [("2 ns", 2e-9), ("25 %", 2.5e-9), ("0.5", 5e-9), ("-1ns", -1e-9)])
def test_options_reach_the_plots_in_si(folder, monkeypatch, time, seconds):
    drawn = {}
    monkeypatch.setattr(command, "save_pictures", lambda draw, *_: drawn.update(draw))
    flags = ["--time", time, "--harmonic", "-1", "--component", "hz", "--width", "2 lambda", "--offset", "-1 mm"]
    assert main(["plot", "r.h5", *flags]) == 0
    expected = {"t": seconds, "harmonic": -1, "width": 0.0599584916, "offset": -1e-3}
    assert drawn["field"].keywords.pop("component") == "Hz"
    assert drawn["field"].keywords == pytest.approx(expected, rel=1e-12, abs=0)
    assert drawn["current"].keywords == {"harmonic": -1} and not drawn["spectrum"].keywords


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--kind fields", "'fields' is not one of"),
        ("--harmonic 3", "harmonics -2 to 2"),
        ("--time 3mm", "--time"),
        ("--time nan", "out of range"),
        ("--width 0", "must be positive"),
        ("--dpi 100000", "expected 20 to 1200"),
        ("--floor 10", "negative level"),
        ("--frames 1", "frames must be"),
        ("--kind current --time 0 --harmonic 1", "not both"),
        ("--out one.png", "holds one picture"),
        ("--out one.gif --kind layout", "an animation is a .gif"),
        ("--out one.png --kind layout --format pdf", "contradicts"),
        ("--out r.h5", "must end in"),
        ("--out notes", "a file is in the way"),
        ("--out .", "not a picture"),
        ("--out link.png --kind layout", "not a picture"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(folder, capsys, flags, message):
    for name in ("notes", "residual.png"):
        (folder / name).write_text("mine")
    (folder / "link.png").symlink_to("r.h5")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(["plot", "r.h5", *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_distributed_result_gives_every_rank_the_field_and_a_failed_write(folder):
    script = """
import numpy as np, stixpetsc as sp
from pathlib import Path
from mpi4py import MPI
whole = sp.load_result("r.h5")
split, z = sp.solve(whole.case), np.array([-4e-4, 0, 5e-3])
assert split._currents.harmonics.size < 5
for when in ({"t": 1e-9}, {"harmonic": 2}):
    for sample in (lambda r: sp.fields(r, 1e-3, 0, z, **when), lambda r: sp.surface_current(r, z, 0, **when)):
        np.testing.assert_allclose(sample(split), sample(whole), rtol=1e-6, atol=1e-13)
try:
    sp.plot.field_animation(split, "missing/film.gif", frames=2, dpi=20)
except sp.FileError as error:
    Path(f"{MPI.COMM_WORLD.rank}.txt").write_text(str(error))
"""
    run = mpirun(2, "-c", script, cwd=folder, timeout=120)
    assert run.returncode == 0, run.stderr
    assert "does not exist" in (folder / "0.txt").read_text() and "could not write" in (folder / "1.txt").read_text()
