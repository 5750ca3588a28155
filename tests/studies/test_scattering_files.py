"""The matrix as our loader, xarray, scikit-rf and a spreadsheet read it, through the commands."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skrf
import xarray as xr
from support.cases import EXAMPLES

import stixpetsc as sp
from stixpetsc._cli.main import main
from stixpetsc._studies.scattering.compute import scattering_matrix
from stixpetsc._studies.scattering.file import load_scattering_matrix

CASE = EXAMPLES / "sweep_ports.toml"


def command(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize("ports", [["0,TE"], ["0,TE", "1,TE"], ["0,TE", "1,TE", "-1,TE"], ["0,TE", "1", "-1"]])
def test_scikit_rf_reads_a_non_reciprocal_matrix_the_right_way_round(tmp_path, ports):
    hostile = {"title": "µ\n# GHz Y MA R 75\r! Port Impedance 1 0"}
    matrix = scattering_matrix(CASE, ports, frequencies=[11e9, 9e9], overrides=hostile)
    path = tmp_path / f"matrix.s{len(matrix.ports)}p"
    matrix.to_touchstone(path)
    network = skrf.Network(str(path))
    assert network.f.tolist() == [9e9, 11e9]
    assert network.port_names == [str(port) for port in matrix.ports]
    assert np.abs(network.s - matrix.s).max() < 1e-14
    assert max(len(line.split()) for line in path.read_text().splitlines() if line[0] not in "!#") <= 9
    if len(ports) > 1:
        # S21 is the conversion upward, which a plain solve gives too.
        upward = sp.solve(sp.load_case(CASE, {"wave.frequency": 9e9})).order(1, 1).amplitude
        assert network.s21.s[0, 0, 0] == pytest.approx(upward, abs=1e-7)
        assert abs(network.s12.s[0, 0, 0] - upward) > 0.1


def test_the_commands_store_show_export_and_draw_a_matrix(tmp_path, capsys):
    out = tmp_path / "s.h5"
    assert command("smatrix", CASE, "--frequencies", "9GHz", "10GHz", 2, "--out", out, "--json") == 0
    printed = json.loads(capsys.readouterr().out)
    matrix = load_scattering_matrix(out)
    assert np.array_equal(np.array(printed["s"]) @ [1, 1j], matrix.s)
    with xr.open_dataset(out, engine="h5netcdf") as data:
        upward = data.s.sel(frequency=1e10, port_out="1,1,0,above,TE", port_in="0,0,0,above,TE")
        assert upward == matrix.s[1, 2, 0]

    assert command("show", out) == 0
    assert "6 ports at 2 carriers" in capsys.readouterr().out
    assert command("export", out) == 0
    rows = list(csv.DictReader(out.with_suffix(".csv").read_text().splitlines()))
    (row,) = (row for row in rows[36:] if (row["out_port"], row["in_port"]) == ("3", "1"))
    assert (float(row["s_imag"]), float(row["out_frequency_hz"])) == (matrix.s[1, 2, 0].imag, 1.05e10)
    assert command("export", out, "--out", tmp_path / "s.s2p") == 2
    assert "must end in .s6p" in capsys.readouterr().err
    assert command("export", out, "--out", tmp_path / "s.s6p") == 0
    assert command("plot", out, "--out", tmp_path / "s.png", "--dpi", 30) == 0
    assert command("smatrix", CASE, "--out", out) == 2
    assert "exists already" in capsys.readouterr().err


def test_version_1_stays_readable_and_is_drawn_the_right_way_round():
    matrix = load_scattering_matrix(Path(__file__).parents[1] / "data" / "scattering_v1.h5")
    fresh = scattering_matrix(matrix.case, matrix.ports, frequencies=matrix.frequencies)
    assert np.abs(fresh.s - matrix.s).max() < 1e-6
    levels = 20 * np.log10(np.abs(matrix.s))
    np.testing.assert_allclose(matrix.plot().axes[0].lines[1].get_ydata(), levels[:, 1, 0])
    single = replace(matrix, frequencies=matrix.frequencies[:1], s=matrix.s[:1])
    np.testing.assert_allclose(single.plot().axes[0].images[0].get_array(), levels[0])
