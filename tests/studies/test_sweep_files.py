"""The sweep's file as our loader, xarray, a spreadsheet and the plots see it."""

import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.sweeps import DEPTH, small_case

import stixpetsc as sp
from stixpetsc._studies.sweep import file
from stixpetsc._studies.sweep.csv_file import write_sweep_csv
from stixpetsc._studies.sweep.file import load_sweep, save_sweep
from stixpetsc._studies.sweep.run import sweep

AXES = {"modulation.direction": ["+x", "-x"], "wave.theta": [0, 20, 70, 90]}
TITLE = "$\\bad{ µ\n=1"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return sweep(small_case(folder), folder / "sweep.h5", AXES, overrides={"title": TITLE}), folder / "sweep.h5"


def test_xarray_selects_an_order_against_the_swept_keys(stored):
    result, path = stored
    with xr.open_dataset(path, engine="h5netcdf") as data:
        beam = data.sel({"order": "1,1,0,reflected,TM", "modulation.direction": "+x"})
        assert beam.power.dims == ("wave.theta",)
        assert data["wave.theta"].units == "deg"
        assert beam.status.values.tolist() == ["solved"] * 3 + ["invalid"]
        assert beam.power[1] > 0.1 and beam.power[2] == 0 and np.isnan(beam.power[3])  # Radiated, bound, unknown.
        sine = (np.sin(np.radians(20)) + 0.0299792458 / 0.12) / 1.01
        assert beam.theta[1] == pytest.approx(np.degrees(np.arcsin(sine)))
        np.testing.assert_array_equal(beam.amplitude, result.amplitude(1, 1, polarization="TM")[0])
        np.testing.assert_allclose(data.power.sum("order", skipna=False), data.reflected)
        assert data.power.where(data.harmonic == 1).sum("order")[1, 1] == result.power(1, -1)[1, 1]


@pytest.mark.parametrize("entries", [1, 60, 10**5])
def test_the_file_gives_back_every_point_whatever_its_blocks(stored, tmp_path, monkeypatch, entries):
    monkeypatch.setattr(file, "_BLOCK_ENTRIES", entries)
    save_sweep(stored[0], tmp_path / "copy.h5")
    loaded = load_sweep(tmp_path / "copy.h5")
    assert loaded.to_dict() == stored[0].to_dict()
    assert all(loaded.orders(*index) == stored[0].orders(*index) for index in np.ndindex(loaded.shape))
    assert loaded.title == TITLE


def test_orders_that_are_not_kept_are_unknown_and_accounted_for(tmp_path):
    result = sweep(small_case(tmp_path), tmp_path / "few.h5", {DEPTH: [0.5]}, keep_orders=3)
    assert 3 <= len(result.orders(0)) <= 6
    assert np.isnan(result.power(-4, -4)[0])
    kept = sum(order.power for order in result.orders(0))
    assert result["omitted_power"][0] == pytest.approx(result["reflected"][0] - kept)


def test_a_sweep_of_failures_alone_can_be_read_and_drawn(tmp_path):
    sweep(small_case(tmp_path), tmp_path / "none.h5", {"wave.theta": [90, 91]})
    result = load_sweep(tmp_path / "none.h5")
    assert "No solved point" in result.plot().axes[0].texts[0].get_text()
    with xr.open_dataset(tmp_path / "none.h5", engine="h5netcdf") as data:
        assert data.power.shape == (2, 0)


def test_version_1_stays_readable():
    result = load_sweep(Path(__file__).parents[1] / "data" / "sweep_v1.h5")
    assert [(axis.key, axis.values) for axis in result.axes] == [
        ("wave.polarization", ("TE", "TM")),
        ("wave.theta", (20, 90)),
    ]
    assert result["status"].tolist() == [["solved", "invalid"]] * 2
    assert result.power(1, 1)[1, 0] == pytest.approx(0.2939412, abs=1e-6)


def test_a_truncated_file_is_refused(stored, tmp_path):
    (tmp_path / "cut.h5").write_bytes(stored[1].read_bytes()[:-100])
    with pytest.raises(sp.FileError, match="truncated"):
        load_sweep(tmp_path / "cut.h5")


def test_csv_has_every_order_and_failure_and_no_formula(stored, tmp_path):
    write_sweep_csv(stored[0], tmp_path / "sweep.csv")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines(keepends=True)))
    assert {row["modulation.direction"] for row in rows} == {"'+x", "'-x"}
    assert [row["power"] for row in rows if row["status"] == "invalid"] == ["", ""]
    beam = next(row for row in rows if (row["wave.theta (deg)"], row["harmonic"], row["p"]) == ("20.0", "1", "1"))
    assert float(beam["power"]) == stored[0].power(1, 1)[0, 1]


def test_curves_show_the_powers_and_mark_the_failures(stored):
    figure = stored[0].plot(["1,1", "0"])
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == ["modulation.direction = +x", "modulation.direction = -x"]
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), stored[0].power(1, 1)[0])
    assert figure.axes[0].lines[-1].get_xdata().tolist() == [90]
    assert len(stored[0].plot(at={"modulation.direction": 1}, floor=-40).axes) == 1
    with pytest.raises(sp.CaseError, match="The strongest are"):
        stored[0].plot(["7,7"])


def test_a_map_has_its_keys_the_right_way_round(tmp_path):
    axes = {"wave.theta": [50, 40, 30, 20, 10, 0], DEPTH: [0.1, 0.2, 0.3, 0.4, 0.5]}
    result = sweep(small_case(tmp_path), tmp_path / "map.h5", axes, overrides={"grid.nx": 1})
    ax = result.plot(["0"]).axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("wave.theta (deg)", DEPTH)
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.power()[::-1].T)
