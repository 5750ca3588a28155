"""What the figures show is read back from their artists, and compared with the result."""

import runpy
import sys
from dataclasses import replace
from functools import cache

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from support.cases import EXAMPLES, FREE_STANDING, MM, SANDWICH, make_case, paper_case, varactor_patch

import stixpetsc as sp
from stixpetsc import plot
from stixpetsc._results.plots import cut
from stixpetsc._results.plots.field import frame_times
from stixpetsc._results.plots.files import save_figure
from stixpetsc._results.plots.style import prefixed

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

AWKWARD = r"_cost $\frac{$ 5%"
SWITCH = sp.Region(
    name=AWKWARD,
    resistance=sp.Sine(mean=20, depth=0.5),
    capacitance=sp.Switch(on=np.inf, off=0.2e-12, duty=0.25),
)
CASES = {
    "a": lambda: paper_case("a", nx=3, harmonics=41),
    "patch": lambda: varactor_patch(harmonics=5, ratio=0.01, stixels=8),
    "grating": lambda: make_case(
        [sp.Region(x=(-10 * MM, 10 * MM), metal=True)], 8, stack=SANDWICH, size=40 * MM, theta=20, polarization="RHCP"
    ),
    "switch": lambda: replace(make_case([SWITCH], 2, harmonics=7, ratio=0.3, stixels=3), title=AWKWARD + "\n\x07"),
    "bare": lambda: make_case([], 2, 2, stack=FREE_STANDING),
}
STILLS = [name for name in plot.__all__ if name != "field_animation"]


@cache
def solved(name):
    return sp.solve(CASES[name]())


@pytest.fixture(autouse=True)
def coarse_pixels(monkeypatch):
    monkeypatch.setattr(cut, "_COLUMNS", 60)
    monkeypatch.setattr(cut, "_LAYER_ROWS", 4)


def texts(figure):
    return [text.get_text() for text in figure.findobj(mpl.text.Text)]


@pytest.mark.parametrize("name", ["patch", "grating", "switch", "bare"])
def test_every_still_draws_on_given_axes_and_leaves_no_state(name):
    before, figure = dict(mpl.rcParams), Figure(dpi=30)
    axes = figure.subfigures(1, 1).subplots(len(STILLS))
    for still, ax in zip(STILLS, axes, strict=True):
        assert getattr(plot, still)(solved(name), ax=ax) is figure
        assert ax.get_xlabel() or ax.child_axes or "Nothing on this sheet is modulated." in texts(ax)
    figure.draw_without_rendering()
    assert dict(mpl.rcParams) == before


def test_the_spectrum_sums_directions_and_polarizations_on_each_side():
    result = solved("grating")
    ax = plot.spectrum(result).axes[0]
    levels = {line.get_label(): 10 ** (line.get_ydata().item() / 10) for line in ax.lines}
    assert levels == pytest.approx({side: getattr(result.balance, side) for side in ("reflected", "transmitted")})


def test_the_spectrum_keeps_to_its_range_and_has_a_frequency_scale():
    result = solved("a")
    figure = plot.spectrum(result, harmonics=(-3, 4), floor=-28)
    figure.draw_without_rendering()
    ax, top = figure.axes[0], figure.axes[0].child_axes[0]
    expected = {
        o.harmonic: 10 * np.log10(o.power) for o in result.orders if -3 <= o.harmonic <= 4 and o.power > 10**-2.8
    }
    assert dict(ax.lines[0].get_xydata().tolist()) == pytest.approx(expected) and 1 in expected
    assert top.get_xlabel() == "$f - f_0$ (kHz)" and top.get_xlim() == pytest.approx(25 * np.array(ax.get_xlim()))
    for draw in (plot.spectrum, plot.angles):
        assert "No wave leaves above -60 dB." in texts(draw(result, harmonics=(100, 200)))


def test_angles_are_those_of_the_grating_equation():
    dots = plot.angles(solved("a")).axes[0].collections[0]
    angle, harmonic = dots.get_offsets().T
    sine = np.sin(np.radians(25)) + ((harmonic + 10) % 20 - 10) / 4
    np.testing.assert_allclose(angle, np.degrees(np.arcsin(sine)), atol=0.02)
    assert angle.min() < -50 and harmonic[dots.get_array().argmax()] == 1


def test_conical_waves_are_drawn_on_the_hemisphere():
    figure = plot.angles(solved("patch"))
    figure.draw_without_rendering()
    dots = figure.axes[0].collections[0]
    specular = dots.get_offsets()[dots.get_array() == 0]
    np.testing.assert_allclose(specular, [[25 * np.cos(np.pi / 6), 12.5]])


@pytest.mark.parametrize(("plane", "harmonic"), [("xz", None), ("yz", 1), ("xy", None)])
def test_a_snapshot_holds_the_field_at_its_pixels(plane, harmonic):
    result, t = solved("patch"), 1.23e-9
    figure = plot.field_snapshot(result, t=t, harmonic=harmonic, component="Ez", plane=plane, offset=MM, part="total")
    ax = figure.axes[0]
    edges = ax.collections[0].get_coordinates().data * MM
    centres = (edges[1:, 1:] + edges[:-1, :-1])[::5, ::7] / 2
    point = {"x": MM, "y": MM, "z": MM} | dict(zip(plane, np.moveaxis(centres, 2, 0), strict=True))
    if harmonic is None:
        expected = sp.fields(result, **point, t=t, aliases=1)[0][2]
    else:
        expected = (sp.fields(result, **point, harmonic=1, aliases=1)[0][2] * np.exp(2j * np.pi * 10.1e9 * t)).real
    unit = {"$E_z$ (V/m)": 1, "$E_z$ (mV/m)": 1e-3}[ax.child_axes[0].get_ylabel()]
    np.testing.assert_allclose(ax.collections[0].get_array()[::5, ::7] * unit, expected, atol=1e-8)
    assert ax.get_xlabel() == f"${plane[0]}$ (mm)"


def test_the_substrate_is_magnified_and_the_air_keeps_true_angles():
    figure = plot.field_snapshot(solved("a"))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    ground, sheet, corner = ax.transData.transform([(0, -0.508), (0, 0), (10, 10)])
    assert np.ptp(ax.get_xlim()) == pytest.approx(4 * 29.9792458)
    assert corner[0] - sheet[0] == pytest.approx(corner[1] - sheet[1])
    assert sheet[1] - ground[1] == pytest.approx(0.05 * ax.bbox.width)
    assert {"×12", "$f_0 + f_s$, 42.3°", "$E_y$ (V/m)"} <= set(texts(figure))


def test_the_current_is_the_surface_current():
    result = solved("a")
    ax = plot.current(result, t=3e-6).axes[0]
    x, drawn = ax.lines[0].get_data()
    assert ax.get_ylabel() == "surface current (mA/m)"
    np.testing.assert_allclose(drawn * 1e-3, sp.surface_current(result, x * MM, 0, t=3e-6)[1], atol=1e-12)
    size = plot.current(solved("patch"), harmonic=1).axes[0].images[0].get_array()
    # The patch covers 36 of the 64 cells, and the varactor 4.
    assert size.count() / size.size == 40 / 64


def test_the_layout_has_the_regions_where_the_case_puts_them():
    figure = plot.layout(solved("patch"))
    tile = figure.axes[0].images[1].get_array()
    assert (tile[4, 0] == tile[4, 7]).all() and (tile[0] == 1).all()
    assert len({tuple(tile[row, column]) for row, column in ((0, 4), (4, 0), (4, 4))}) == 3
    assert {"sheet[0]: metal", "sheet[1]: 2 Ω + C(t), along x", "bare"} <= set(texts(figure))


def test_waveforms_get_a_panel_for_each_kind_and_users_text_stays_text():
    figure = plot.waveforms(solved("switch"))
    figure.draw_without_rendering()
    resistance, capacitance = figure.axes[0].child_axes
    t, ohms = resistance.lines[0].get_data()
    np.testing.assert_allclose(ohms, 20 + 10 * np.cos(2 * np.pi * 3e9 * t * 1e-12))
    t, farads = capacitance.lines[0].get_data()
    np.testing.assert_allclose(farads, np.where(t < 1000 / 12, np.inf, 200))
    assert capacitance.get_ylabel() == "$C$ (fF)" and {AWKWARD, f"{AWKWARD}, shorted"} <= set(texts(figure))


def test_the_residual_history_ends_at_the_recomputed_residual():
    result = solved("a")
    history, recomputed, tolerance = plot.residual(result).axes[0].lines
    np.testing.assert_array_equal(history.get_ydata(), result.residual_history)
    assert recomputed.get_xydata().tolist() == [[result.iterations, result.residual]]
    assert tolerance.get_ydata()[0] == result.case.solver.tolerance


def test_a_slow_modulation_is_strobed_at_whole_carrier_cycles():
    times, strobed = frame_times(solved("a").case, None, 7, None)
    assert strobed and times * 1e10 == pytest.approx(np.round(np.arange(7) * 4e5 / 7), abs=1e-6)
    for name, period, harmonic, frequency in (
        ("a", "carrier", None, 1e10),
        ("grating", None, None, 1e10),
        ("switch", None, None, 3e9),
        ("switch", None, -2, 4e9),
    ):
        times, strobed = frame_times(solved(name).case, period, 4, harmonic)
        assert not strobed and times * frequency == pytest.approx([0, 0.25, 0.5, 0.75])


def test_half_a_cycle_of_the_animation_swaps_red_and_blue(tmp_path):
    plot.field_animation(solved("grating"), tmp_path / "film.gif", frames=4, dpi=40)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 4 and film.info["loop"] == 0
        redness = []
        for frame in (0, 2):
            film.seek(frame)
            pixels = np.asarray(film.convert("RGB"), dtype=float)[:, : int(0.7 * film.width)]
            redness.append((pixels[..., 0] - pixels[..., 2]).ravel())
    assert np.corrcoef(redness)[0, 1] < -0.9


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("field_snapshot", {"component": "Q"}, "component must be"),
        ("field_snapshot", {"plane": "zx"}, "plane must be"),
        ("field_snapshot", {"width": 0}, "width must be"),
        ("field_snapshot", {"harmonic": 21}, "harmonics -20 to 20"),
        ("spectrum", {"floor": 3}, "floor must be"),
        ("angles", {"harmonics": (3, 1)}, "first, last"),
        ("current", {"t": 0, "harmonic": 0}, "not both"),
        ("field_animation", {"path": "film.gif", "frames": 1}, "frames must be"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(plot, name)(solved("a"), **options)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_a_picture_replaces_a_picture_but_nothing_else(tmp_path, suffix, start):
    path, figure = tmp_path / f"figure.{suffix}", Figure(figsize=(1, 1))
    figure.text(0, 0, "a")
    for _ in range(2):
        save_figure(figure, path)
    assert path.read_bytes().startswith(start)
    path.write_text("<?xml version='1.0'?><notes/>")
    with pytest.raises(sp.FileError, match="not a picture"):
        save_figure(figure, path)
    assert path.read_text().endswith("<notes/>") and list(tmp_path.iterdir()) == [path]


def test_units_get_the_prefix_that_suits():
    assert [prefixed(size, "m")[1] for size in (0, 1e-3, 0.999e-3, 12, 1e-40)] == ["m", "mm", "µm", "m", "am"]


def test_the_readme_picture_is_made_by_its_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(tmp_path / "a.png"), "--nx", "3", "--harmonics", "41"])
    runpy.run_path(str(EXAMPLES / "plot_case_a.py"), run_name="__main__")
    assert f"{solved('a').order(1, 1).power:.1%} leaves at f0 + fs, at 42.3 deg" in capsys.readouterr().out
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.width > 2 * picture.height and len(picture.getcolors()) > 200
