"""Static sheets and stacks against closed forms and published values."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import FREE_STANDING, MM, SANDWICH, largest_difference, make_case, varactor_patch

import stixpetsc as sp

WAVELENGTH = 299792458 / 1e10
Z_0 = 376.730313412


def weinstein(x):
    n = np.arange(1, 2_000_001)
    s = np.sum(np.arcsin(x / (n - 0.5)) - np.arcsin(x / n)) + x / (2 * n[-1])
    return -1j * np.sin(s) * np.exp(-1j * s)


@pytest.mark.parametrize("polarization", ["TM", "TE"], ids=["across", "along"])
def test_weinsteins_grating(polarization):
    strip = [sp.Region(x=(-WAVELENGTH / 8, WAVELENGTH / 8), metal=True)]
    options = {"stack": FREE_STANDING, "size": WAVELENGTH / 2, "polarization": polarization, "tolerance": 1e-9}
    coarse, middle, fine = (sp.solve(make_case(strip, nx, **options)).order().amplitude for nx in (64, 512, 1024))
    exact = weinstein(1 / 4) if polarization == "TM" else -1 - weinstein(1 / 4)
    assert 2 * fine - middle == pytest.approx(exact, abs=1e-5)
    if polarization == "TM":
        assert (coarse, fine) == pytest.approx((-0.1257 - 0.3315j, -0.1292 - 0.3354j), abs=1e-4)


# Barlevy and Rahmat-Samii (1997), as digitised in the examples of PSSFSS.jl.
@pytest.mark.parametrize(
    ("ohms", "published"),
    [(0, (0.140, 0.395, 0.742, 0.370)), (30, (0.135, 0.343, 0.491, 0.271)), (100, (0.129, 0.239, 0.273, 0.176))],
)
def test_the_published_patch(ohms, published):
    material = {"resistance": ohms} if ohms else {"metal": True}
    patch = [sp.Region(x=(-2.5 * MM, 2.5 * MM), y=(-2.5 * MM, 2.5 * MM), **material)]
    cases = (
        make_case(patch, 64, 64, stack=FREE_STANDING, size=10 * MM, frequency=f * 1e9, tolerance=1e-6)
        for f in (10, 20, 25, 40)
    )
    assert [abs(sp.solve(case).order().amplitude) for case in cases] == pytest.approx(published, abs=0.03)


@given(
    theta=st.integers(0, 89),
    phi=st.integers(0, 359),
    thickness=st.floats(0.1, 30),
    loss=st.sampled_from([0, 0.3]),
    mode=st.sampled_from(["TE", "TM"]),
    side=st.sampled_from(["above", "below"]),
)
def test_a_bare_slab_follows_fresnel(theta, phi, thickness, loss, mode, side):
    stack = sp.Stack(backing="air", **{side: (sp.Layer(thickness=thickness * MM, permittivity=4, loss_tangent=loss),)})
    result = sp.solve(make_case([], 1, stack=stack, theta=theta, phi=phi, polarization=mode))
    permittivity, cosine = 4 * (1 - 1j * loss), np.cos(np.radians(theta))
    inside = np.sqrt(permittivity - 1 + cosine**2)
    face = (
        (cosine - inside) / (cosine + inside)
        if mode == "TE"
        else (inside - permittivity * cosine) / (inside + permittivity * cosine)
    )
    delay = np.exp(-2j * np.pi * inside * thickness * MM / WAVELENGTH)
    reflected, transmitted = np.array([face * (1 - delay**2), (1 - face**2) * delay]) / (1 - (face * delay) ** 2)
    assert result.unknowns == 0
    assert result.order(polarization=mode).amplitude == pytest.approx(reflected, abs=1e-10)
    assert result.order(side="transmitted", polarization=mode).amplitude == pytest.approx(transmitted, abs=1e-10)
    assert result.balance.absorbed_in_stack == pytest.approx(1 - abs(reflected) ** 2 - abs(transmitted) ** 2, abs=1e-10)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("sheet", [[sp.Region(metal=True)], []], ids=["sheet", "ground"])
def test_a_metal_plane_reflects_minus_one(sheet, polarization):
    stack = FREE_STANDING if sheet else sp.Stack()
    result = sp.solve(make_case(sheet, 3, 2, stack=stack, theta=50, phi=20, polarization=polarization))
    assert result.order(polarization=polarization).amplitude == pytest.approx(-1, abs=1e-10)


def test_a_salisbury_screen_absorbs_everything():
    stack = sp.Stack(below=(sp.Layer(thickness=WAVELENGTH / 4),))
    assert sp.solve(
        make_case([sp.Region(resistance=Z_0)], 2, 2, stack=stack)
    ).balance.absorbed_in_sheet == pytest.approx(1, abs=1e-10)


def test_metal_reverses_the_hand_of_circular_polarization():
    result = sp.solve(make_case([sp.Region(metal=True)], 1, theta=30, polarization="RHCP"))
    # Right-handed means e1 - j e2 with e1 x e2 along the travel: (v, u) on the way down, and (u, v) on the way up.
    assert result.order(polarization="TE").amplitude / result.order(polarization="TM").amplitude == pytest.approx(1j)


ELL = [
    sp.Region(
        polygon=tuple((x * MM, y * MM) for x, y in [(-2, -2), (2, -2), (2, -1), (0, -1), (0, 2), (-2, 2)]), metal=True
    ),
    sp.Region(x=(0, 2 * MM), y=(1 * MM, 2 * MM), resistance=40, inductance=1e-9),
]


@settings(max_examples=6)
@given(theta=st.integers(1, 75), phi=st.integers(0, 179))
def test_static_sheets_are_reciprocal(theta, phi):
    def reflection(azimuth):
        cases = (make_case(ELL, 12, 12, stack=SANDWICH, theta=theta, phi=azimuth, polarization=p) for p in ("TE", "TM"))
        return np.array([[sp.solve(case).order(polarization=p).amplitude for p in ("TE", "TM")] for case in cases])

    forward = reflection(phi)
    assert abs(forward[0, 1]) > 1e-4
    assert pytest.approx(forward, abs=1e-9) == reflection(phi + 180).T


def test_shapes_agree_however_they_are_drawn():
    rectangles = [
        sp.Region(x=(-2 * MM, 2 * MM), y=(-2 * MM, 2 * MM), metal=True),
        sp.Region(x=(0, 2 * MM), y=(-MM, 2 * MM), bare=True),
    ]
    mask = [sp.Region(x=(-2 * MM, 2 * MM), y=(-2 * MM, 2 * MM), mask=("1100", "1100", "1100", "1111"), metal=True)]
    moved = [replace(ELL[0], polygon=tuple((x + 2.5 * MM, y - 2 * MM) for x, y in ELL[0].polygon))]
    first, *others = (
        sp.solve(make_case(sheet, 12, 12, theta=30, phi=40)) for sheet in (ELL[:1], rectangles, mask, moved)
    )
    assert first.unknowns == 2 * 40 - 2 * 8
    assert max(largest_difference(first, other) for other in others) < 1e-9


@pytest.mark.parametrize("axis", ["x", "y"])
@pytest.mark.parametrize("cells", [5, 8, 13])
def test_a_lumped_value_does_not_depend_on_the_grid(axis, cells):
    """A dense grid of resistors in metal is a sheet of that resistance, however wide the grid makes their gap."""
    period = WAVELENGTH / 1e4
    sheet = [sp.Region(metal=True), sp.Region(**{axis: (-0.15 * period, 0.15 * period)}, lumped=axis, resistance=100)]
    grid = (cells, 2) if axis == "x" else (2, cells)
    case = make_case(
        sheet, *grid, stack=FREE_STANDING, size=period, polarization="TM" if axis == "x" else "TE", tolerance=1e-8
    )
    assert sp.solve(case).order().amplitude == pytest.approx(-Z_0 / (Z_0 + 200), abs=1e-4)


def test_bare_cells_carry_no_unknowns():
    assert sp.solve(varactor_patch(0.3e-12)).unknowns == 2 * 6 * 5 + 3 * 2


def test_a_negative_theta_is_the_opposite_azimuth():
    negative, turned = (
        sp.solve(make_case(ELL, 12, 12, theta=t, phi=p, polarization="RHCP")) for t, p in ((-35, 20), (35, 200))
    )
    assert largest_difference(negative, turned) < 1e-10


@given(
    thicknesses=st.lists(st.floats(0.1, 5), min_size=2, max_size=4),
    side=st.sampled_from(["above", "below"]),
    backing=st.sampled_from(["ground", "air"]),
)
def test_the_loss_in_many_layers_balances(thicknesses, side, backing):
    layers = tuple(sp.Layer(thickness=h * MM, permittivity=2 + i, loss_tangent=0.05) for i, h in enumerate(thicknesses))
    assert (
        abs(
            sp.solve(
                make_case([], 1, stack=sp.Stack(backing=backing, **{side: layers}), theta=30, polarization="RHCP")
            ).balance.error
        )
        < 1e-12
    )
