"""Fields against Fresnel's formulas, Maxwell's equations, the boundary conditions and the power balance."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import c, epsilon_0, mu_0

import stixpetsc as sp
from stixpetsc._results import fields_orders, fields_points
from stixpetsc._results.fields import fields, surface_current

F0 = 10e9
WAVELENGTH, Z0 = c / F0, mu_0 * c
K0 = 2 * np.pi / WAVELENGTH
LAYERS = sp.Stack(
    above=(sp.Layer(thickness=1e-3, permittivity=2.2, loss_tangent=0.05), sp.Layer(thickness=2e-3, permittivity=4)),
    below=(sp.Layer(thickness=1.5e-3, permittivity=3.5, loss_tangent=0.1), sp.Layer(thickness=1e-3, permittivity=6)),
    backing="air",
)
BOARD = sp.Stack(below=(sp.Layer(thickness=2e-3, permittivity=3.55),))
CAPACITOR = sp.Region(capacitance=sp.Sine(mean=0.2e-12, depth=0.6))


def patterned(**changes):
    """Conical Jones incidence on a lossy open stack. Harmonic -2 is at zero frequency, and -3 is negative."""
    parts = {
        "wave": sp.Wave(frequency=F0, theta=35, phi=50, polarization=sp.Jones(te=1, tm=0.5 + 0.7j)),
        "stixel": sp.Stixel(size_x=9e-3, size_y=7e-3),
        "modulation": sp.Modulation(frequency=F0 / 2, stixels=3),
        "stack": LAYERS,
        "sheet": (sp.Region(x=(-3e-3, 4.5e-3), y=(-1.75e-3, 3.5e-3), capacitance=CAPACITOR.capacitance),),
        "grid": sp.Grid(nx=6, ny=4, harmonics=9),
        "solver": sp.Solver(tolerance=1e-10),
    }
    return sp.Case(**parts | changes)


CASES = {
    "open": patterned(),
    "backward": patterned(stack=BOARD, modulation=sp.Modulation(frequency=0.37 * F0, stixels=4, direction="-x")),
    # At normal incidence on a period of one wavelength, orders p = +-1 graze the sheet.
    "wood": patterned(
        wave=sp.Wave(frequency=F0, polarization="RHCP"),
        stixel=sp.Stixel(size_x=WAVELENGTH),
        modulation=None,
        stack=BOARD,
        sheet=(sp.Region(x=(-WAVELENGTH / 4, WAVELENGTH / 4), metal=True),),
        grid=sp.Grid(nx=8),
    ),
}


@cache
def solved(name):
    return sp.solve(CASES[name])


def harmonics_of(case):
    harmonics = np.arange(case.grid.harmonics) - case.grid.harmonics // 2
    return harmonics, 2 * np.pi * (F0 + harmonics * (case.modulation.frequency if case.modulation else 0))


def strata(case):
    """(low, high, permittivity at positive frequency) of each layer and of 5 mm of air, from the top down."""
    air, found = (sp.Layer(thickness=5e-3),), []
    for sign, layers in ((1, case.stack.above + air), (-1, case.stack.below + air * (case.stack.backing == "air"))):
        faces = sign * np.cumsum([0] + [layer.thickness for layer in layers])
        for layer, *pair in zip(layers, faces, faces[1:], strict=False):
            found.append((*sorted(pair), layer.permittivity * (1 - 1j * layer.loss_tangent)))
    return sorted(found, key=lambda stratum: -stratum[0])


def at_frequency(permittivity, omega):
    return permittivity.real + 1j * permittivity.imag * np.where(omega < 0, -1, 1)


def supercell(case, across, along):
    """Evenly spaced x [:, None] and y, on which the mean of a product of fields is exact up to that many orders."""
    width = case.stixel.size[0] * (case.modulation.stixels if case.modulation else 1)
    return np.arange(across)[:, None] * width / across, np.arange(along) * case.stixel.size[1] / along


def assert_close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_bare_grounded_slab_has_fresnels_standing_wave(polarization):
    thickness, permittivity, theta = 4e-3, 3 * (1 - 0.2j), np.radians(40)
    stack = sp.Stack(below=(sp.Layer(thickness=thickness, permittivity=3, loss_tangent=0.2),))
    wave = sp.Wave(frequency=F0, theta=40, polarization=polarization)
    result = sp.solve(sp.Case(wave=wave, stixel=sp.Stixel(size_x=5e-3), grid=sp.Grid(nx=2), stack=stack))
    x, z = np.array([[-0.1], [0.013]]), np.linspace(-6e-3, 20e-3, 53)
    air, slab = K0 * np.cos(theta), K0 * np.sqrt(permittivity - np.sin(theta) ** 2)
    ratio = 1j * np.tan(slab * thickness) * (air / slab if polarization == "TE" else slab / air / permittivity)
    reflection = (ratio - 1) / (ratio + 1)
    inside = (1 + reflection) * np.sin(slab * np.maximum(z + thickness, 0)) / np.sin(slab * thickness)
    along = np.exp(-1j * K0 * np.sin(theta) * x) * (1 if polarization == "TE" else np.cos(theta))
    axis = 1 if polarization == "TE" else 0
    for part, incident in (("total", 1), ("scattered", 0)):
        expected = along * np.where(z < 0, inside, incident * np.exp(1j * air * z) + reflection * np.exp(-1j * air * z))
        electric, magnetic = fields(result, x, 0, z, part=part)
        assert_close(electric[axis], expected, 1e-12)
        assert not electric[..., z < -1.001 * thickness].any() and not magnetic[..., z < -1.001 * thickness].any()
    assert not surface_current(result, x, 0).any()


@given(st.floats(0, 85), st.floats(-180, 180), st.complex_numbers(max_magnitude=3))
def test_total_less_scattered_is_a_plane_wave_of_one_volt_per_metre(theta, phi, tm):
    wave = sp.Wave(frequency=F0, theta=theta, phi=phi, polarization=sp.Jones(te=1, tm=tm))
    result = sp.solve(patterned(wave=wave, modulation=None, sheet=(), grid=sp.Grid(nx=1)))
    theta, phi, point = np.radians(theta), np.radians(phi), np.array([0.01, -0.02, 0.03])
    travel = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), -np.cos(theta)])
    across = np.array([-np.sin(phi), np.cos(phi), 0])
    electric = (across + tm * np.cross(travel, across)) / np.hypot(1, abs(tm))
    electric = electric * np.exp(-1j * K0 * travel @ (point - [0, 0, 3e-3]))
    incident = np.subtract(fields(result, *point), fields(result, *point, part="scattered"))
    assert_close(incident * [[1], [Z0]], [electric, np.cross(travel, electric)], 1e-10)


@pytest.mark.parametrize("name", CASES)
def test_curl_equations_hold_in_every_layer_and_harmonic(name):
    result, step = solved(name), 1e-7
    harmonics, omega = harmonics_of(result.case)
    for low, high, permittivity in strata(result.case):
        offsets = step * np.concatenate([np.eye(3), -np.eye(3), np.zeros((1, 3))])
        points = np.array([0.0417, -0.0093, 0.6 * low + 0.4 * high]) + offsets
        electric, magnetic = fields(result, *points.T[..., None], harmonic=harmonics)

        def curl(field):
            slope = (field[:, :3] - field[:, 3:6]) / (2 * step)
            return np.array([slope[2, 1] - slope[1, 2], slope[0, 2] - slope[2, 0], slope[1, 0] - slope[0, 1]])

        scale = K0 * np.maximum(np.abs(electric[:, 6]), Z0 * np.abs(magnetic[:, 6])).max(axis=0)
        assert scale.all()
        assert np.abs((curl(electric) + 1j * omega * mu_0 * magnetic[:, 6]) / scale).max() < 1e-6
        displacement = epsilon_0 * at_frequency(permittivity, omega) * electric[:, 6]
        assert np.abs(Z0 * (curl(magnetic) - 1j * omega * displacement) / scale).max() < 1e-6


@pytest.mark.parametrize("name", CASES)
def test_boundary_conditions_hold_on_every_interface(name):
    result = solved(name)
    (harmonics, omega), layers = harmonics_of(result.case), strata(result.case)
    x = np.array([[-0.031], [0.002]])
    for (face, _, upper), (*_, lower) in pairwise(layers):
        above, below = (fields(result, x, 1e-3, z, harmonic=harmonics) for z in (face, face - 1e-13))
        assert_close(above[0][:2], below[0][:2], 1e-8)
        assert_close(above[1][2], below[1][2], 1e-8)
        if face != 0:
            assert_close(above[1], below[1], 1e-8)
            assert_close(above[0][2] * at_frequency(upper, omega), below[0][2] * at_frequency(lower, omega), 1e-8)
    if result.case.stack.backing == "ground":
        electric, magnetic = fields(result, x, 0, layers[-1][0], harmonic=harmonics)
        assert np.abs(electric[:2]).max() < 1e-12 < 0.1 < Z0 * np.abs(magnetic[:2]).max()


@pytest.mark.parametrize("name", ["open", "backward"])
def test_the_jump_in_h_tends_to_the_surface_current(name):
    result = solved(name)
    x, y = (np.arange(-9, 12)[:, None] + 0.5) * 1.5e-3, (np.arange(-3, 3) + 0.5) * 1.75e-3
    current, errors = surface_current(result, x, y, t=1.3e-11), []
    for aliases in (4, 16):
        above, below = (fields(result, x, y, z, t=1.3e-11, aliases=aliases)[1] for z in (0, -1e-13))
        jump = np.array([below[1] - above[1], above[0] - below[0]])
        errors.append(np.abs(jump - current).max() / np.abs(current).max())
    assert errors[0] < 0.05 and errors[1] < errors[0] / 3


def test_a_harmonic_at_zero_frequency_is_electrostatic():
    result, x = solved("open"), np.linspace(0, 0.02, 7)
    electric, magnetic = fields(result, x, 0, 5e-4, harmonic=-2)
    assert not magnetic.any() and not surface_current(result, x, 0, harmonic=-2).any()
    detuned = sp.solve(patterned(modulation=sp.Modulation(frequency=F0 / 2 * (1 - 1e-7), stixels=3)))
    assert_close(electric, fields(detuned, x, 0, 5e-4, harmonic=-2)[0], 1e-4)


@pytest.mark.parametrize("name", ["open", "backward"])
def test_the_next_stixel_repeats_the_field_later(name):
    result = solved(name)
    modulation, size = result.case.modulation, result.case.stixel.size_x
    delay = (1 if modulation.direction == "+x" else -1) / (modulation.frequency * modulation.stixels)
    harmonics, omega = harmonics_of(result.case)
    # The interpath relation: all but the incident wave's own phase is delayed.
    shift = np.exp(1j * (2 * np.pi * F0 * delay - K0 * np.sin(np.radians(35)) * np.cos(np.radians(50)) * size))
    x, t = np.linspace(-0.02, 0.02, 5)[:, None], np.array([0, 3.3e-11, 7e-9])
    for sample in (
        lambda x, **when: fields(result, x, 1e-3, -4e-4, **when)[0],
        lambda x, **when: surface_current(result, x, 1e-3, **when),
    ):
        earlier = sample(x, harmonic=harmonics) @ np.exp(1j * np.outer(omega, t - delay))
        assert_close(sample(x + size, t=t), (shift * earlier).real, 1e-9)


@pytest.mark.parametrize("name", CASES)
def test_the_poynting_flux_of_each_harmonic_is_its_orders_power(name):
    result = solved(name)
    harmonics, _ = harmonics_of(result.case)
    x, y = supercell(result.case, 48, 12)
    incident = np.cos(np.radians(result.case.wave.theta)) / Z0
    for side, z in (("reflected", 0.02), ("transmitted", -0.02)):
        electric, magnetic = fields(result, x, y, z, harmonic=harmonics[:, None, None], part="scattered")
        flux = np.sign(z) * np.cross(electric, magnetic.conj(), axis=0)[2].real.mean(axis=(1, 2)) / incident
        powers = [sum(o.power for o in result.orders if (o.harmonic, o.side) == (nu, side)) for nu in harmonics]
        np.testing.assert_allclose(flux, powers, rtol=1e-7, atol=1e-12)


def test_the_volume_integral_of_the_loss_is_the_power_absorbed_in_the_stack():
    # The lossy layers stand off the sheet, where the quadrature would meet the singular field of the edges.
    stack = sp.Stack(above=LAYERS.above[::-1], below=LAYERS.below[::-1], backing="air")
    result, absorbed = sp.solve(patterned(stack=stack)), 0
    (harmonics, omega), (x, y) = harmonics_of(result.case), supercell(result.case, 72, 20)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    for low, high, permittivity in (stratum for stratum in strata(result.case) if stratum[2].imag):
        z = (low + (high - low) * (nodes + 1) / 2)[:, None, None]
        electric, _ = fields(result, x, y, z, harmonic=harmonics[:, None, None, None])
        squared = (np.abs(electric) ** 2).sum(axis=0).mean(axis=(2, 3)) @ weights * (high - low) / 2
        absorbed -= epsilon_0 * permittivity.imag * np.abs(omega) @ squared
    assert absorbed * Z0 / np.cos(np.radians(35)) == pytest.approx(result.balance.absorbed_in_stack, rel=1e-6)


def test_thick_lossy_layers_hide_the_sheet_without_overflow():
    wall = (sp.Layer(thickness=30, permittivity=4, loss_tangent=0.5),)
    case = patterned(wave=sp.Wave(frequency=F0), stack=sp.Stack(above=wall, below=wall, backing="air"))
    depth, index = np.array([1e-3, 0.01, 0.05, 15, 30, 45, 70]), np.sqrt(4 - 2j)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        electric, _ = fields(sp.solve(case), 0, 0, 30 - depth, t=0)
    assert_close(electric[1], (2 / (1 + index) * np.exp(-1j * K0 * index * depth)).real, 1e-9)


def test_dropping_orders_and_splitting_the_work_change_nothing(monkeypatch):
    result, (x, y, z, t) = solved("open"), np.random.default_rng(1).uniform(-6e-3, 6e-3, (4, 5))
    grid = np.array(fields(result, x[:, None], y[:, None], z, t=t * 1e-7))
    monkeypatch.setattr(fields_orders, "_NEGLIGIBLE", 1e9)
    monkeypatch.setattr(fields_orders, "_ORDERS_AT_ONCE", 700)
    monkeypatch.setattr(fields_points, "_SMALL_GRID", 1)
    assert_close(fields(result, x, y, z, t=t * 1e-7), np.diagonal(grid, axis1=2, axis2=3), 1e-9)


def test_arguments_broadcast():
    result = solved("wood")
    assert fields(result, 0, 0, 0)[0].shape == (3,)
    assert fields(result, np.zeros((0, 2)), 0, 0, t=0)[1].shape == (3, 0, 2)
    assert surface_current(result, [[0], [1]], [0, 1, 0], t=np.zeros((4, 1, 1))).shape == (2, 4, 2, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give t"),
        ({"t": 0, "harmonic": 0}, "not both"),
        ({"harmonic": 5}, "harmonics -4 to 4"),
        ({"harmonic": 0.5}, "whole number"),
        ({"t": np.nan}, "t must be finite"),
        ({"t": 0, "x": "1 mm"}, "x must be finite real numbers, in metres"),
        ({"t": [0, 1], "z": [0, 1, 2]}, "do not broadcast"),
        ({"t": 0, "part": "incident"}, "part must be"),
        ({"t": 0, "aliases": -1}, "aliases must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fields(solved("open"), **{"x": 0, "y": 0, "z": 0} | arguments)
