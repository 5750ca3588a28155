import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.dense import Z_0, dense_solution, textbook_impedance
from support.time_domain import reflected_harmonics

from stixpetsc import _spectral
from stixpetsc._case.model import Case, Grid, Jones, Layer, Modulation, Region, Solver, Stack, Stixel, Wave
from stixpetsc._case.waveforms import ResonantSine, SawtoothPhase, Sine, Steps
from stixpetsc._errors import CaseError, ConvergenceError
from stixpetsc._spectral import default_orders, error_energy, error_window, solve_spectral

F_0 = 1e10
WAVELENGTH = 299792458 / F_0
FARAD, HENRY = 1 / (2 * np.pi * F_0 * Z_0), Z_0 / (2 * np.pi * F_0)  # Each has a reactance of Z_0.
SUBSTRATE = Stack(below=(Layer(thickness=0.508e-3, permittivity=3.55),))
SANDWICH = Stack(
    above=(Layer(thickness=2e-3, permittivity=2.2), Layer(thickness=1e-3, permittivity=4)),
    below=(Layer(thickness=3e-3, permittivity=3),),
    backing="air",
)
SAWTOOTH, RESONANT = SawtoothPhase(span=330), ResonantSine(amplitude=3**0.5)
PAPER = {"A": (0.2, 25e3, 20, SAWTOOTH), "B": (0.2, 25e3, 3, SAWTOOTH), "C": (0.1, 5e8, 60, RESONANT)}


def paper_case(name, polarization, harmonics):
    size, frequency, stixels, waveform = PAPER[name]
    return Case(
        wave=Wave(frequency=F_0, theta=25, polarization=polarization),
        stixel=Stixel(size_x=size * WAVELENGTH),
        modulation=Modulation(frequency=frequency, stixels=stixels),
        stack=SUBSTRATE,
        sheet=(Region(capacitance=waveform),),
        grid=Grid(nx=55, harmonics=harmonics),
    )


def uniform(case):
    return replace(case, modulation=replace(case.modulation, stixels=1))


def striped_case(direction="+x", harmonics=5):
    return Case(
        wave=Wave(frequency=F_0, theta=35, phi=50, polarization=Jones(te=1, tm=0.5 - 1j)),
        stixel=Stixel(size_x=8e-3),
        modulation=Modulation(frequency=0.7 * F_0, stixels=3, direction=direction),
        stack=SANDWICH,
        sheet=(
            Region(capacitance=Sine(mean=FARAD, depth=0.5, phase=30)),
            Region(
                x=(-2e-3, 1e-3),
                resistance=Steps(values=(100, 400), durations=(1, 2)),
                inductance=Sine(mean=0.3 * HENRY, depth=0.4, phase=-70),
            ),
        ),
        grid=Grid(nx=8, harmonics=harmonics),
    )


@pytest.mark.parametrize(
    ("name", "polarization", "harmonics", "orders", "order", "expected"),
    [
        ("A", "TE", 323, 20, (1, 1), -0.98250 - 0.01006j),
        ("A", "TM", 79, 100, (1, 1), -0.80724 - 0.35244j),
        ("B", "TM", 601, 50, (3, 0), -0.90231 + 0.08750j),
        ("C", "TE", 101, 75, (1, 1), -0.32027 - 0.61618j),
        ("C", "TM", 101, 75, (1, 1), -0.13316 - 0.57675j),
    ],
)
def test_the_papers_cases_match_a_separate_mom(name, polarization, harmonics, orders, order, expected):
    solution = solve_spectral(paper_case(name, polarization, harmonics), orders=orders)
    assert solution.amplitudes[(*order, "reflected", polarization)] == pytest.approx(expected, abs=1e-4)
    assert solution.residual <= 1e-8
    assert solution.iterations <= 15


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_slow_resonant_sine_empties_the_carrier(polarization):
    case = replace(paper_case("C", polarization, 81), modulation=Modulation(frequency=1))
    amplitudes = solve_spectral(case, orders=0).amplitudes
    powers = [abs(amplitudes[nu, 0, "reflected", polarization]) ** 2 for nu in range(-3, 4)]
    assert powers == pytest.approx([1 / 27, 1 / 9, 1 / 3, 0, 1 / 3, 1 / 9, 1 / 27], abs=1e-8)


def test_a_slow_sawtooth_tends_to_a_sinc_as_one_over_the_harmonics():
    def spectrum(harmonics):
        amplitudes = solve_spectral(uniform(paper_case("A", "TE", harmonics)), orders=0).amplitudes
        return np.abs([amplitudes[nu, 0, "reflected", "TE"] for nu in range(-2, 4)])

    exact = np.abs(np.sinc(330 / 360 - np.arange(-2, 4)))
    coarse, fine = spectrum(301), spectrum(601)
    assert np.abs(fine - exact).max() < 0.6 * np.abs(coarse - exact).max()
    assert 2 * fine - coarse == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize("ratio", [0.37, 0.5])  # At 0.5, harmonic -2 is static.
@pytest.mark.parametrize("kinds", ["C", "R", "RL", "RLC"])
def test_fast_modulation_matches_integration_in_time(kinds, ratio, polarization):
    elements = {
        "resistance": Sine(mean=200, depth=0.6, phase=20),
        "inductance": Sine(mean=0.8 * HENRY, depth=0.3, phase=-50),
        "capacitance": Sine(mean=1.5 * FARAD, depth=0.4, phase=110),
    }
    elements = {kind: sine for kind, sine in elements.items() if kind[0].upper() in kinds}
    functions = {
        kind: lambda t, s=sine: s.mean * (1 + s.depth * np.cos(2 * np.pi * ratio * F_0 * t + np.radians(s.phase)))
        for kind, sine in elements.items()
    }
    case = Case(
        wave=Wave(frequency=F_0, polarization=polarization),
        stixel=Stixel(size_x=1e-3),
        modulation=Modulation(frequency=ratio * F_0),
        stack=Stack(backing="air"),
        sheet=(Region(**elements),),
        grid=Grid(nx=1, harmonics=41),
    )
    harmonics = np.arange(-6, 7)
    field = solve_spectral(case, orders=1).sheet_field(harmonics, 0)[:, int(polarization == "TE")]
    assert field == pytest.approx(reflected_harmonics(F_0, ratio * F_0, harmonics, **functions), abs=1e-7)


def test_integration_in_time_of_a_switched_resistor_gives_a_square_wave():
    def resistance(time):
        return Z_0 / 2 if time < 0.25 / 3e9 else 3 * Z_0 / 2

    harmonics = np.arange(-4, 5)
    pulse = 0.25 * np.sinc(harmonics / 4) * np.exp(-1j * np.pi * harmonics / 4)
    reflected = reflected_harmonics(F_0, 3e9, harmonics, resistance=resistance, breaks=[0.25])
    assert reflected == pytest.approx(-0.25 * (harmonics == 0) - 0.25 * pulse, abs=1e-12)


def dense_sheet_field(case, harmonic, p):
    """-Z_t J of the dense MoM solution, in the orders of the 1-D arrays `harmonic` and `p`."""
    nx, theta, phi = case.grid.nx, np.radians(case.wave.theta), np.radians(case.wave.phi)
    solution, fields = dense_solution(case)[..., 0], []
    for nu, order in zip(harmonic, p, strict=True):
        cycles = order / case.modulation.stixels
        peaks = (np.arange(nx) + np.array([[0], [0.5]])) / nx - 0.5
        current = (solution[nu + case.grid.harmonics // 2] * np.exp(2j * np.pi * cycles * peaks)).mean(axis=1)
        current *= np.sinc(cycles / nx) ** np.array([2, 1])
        k = np.sin(theta) * np.array([np.cos(phi), np.sin(phi)]) + [cycles * WAVELENGTH / case.stixel.size_x, 0]
        te, tm = textbook_impedance(case, 1 + nu * case.modulation.frequency / F_0, np.array(np.hypot(*k)))
        fields.append(-te * current - (tm - te) * k * (k @ current) / (k @ k))
    return np.array(fields)


@pytest.mark.parametrize("direction", ["+x", "-x"])
def test_the_dense_mom_converges_to_it_on_conical_strips(direction):
    case = striped_case(direction)
    harmonic, p = (index[:, 28:33].ravel() for index in error_window(case))
    reference = solve_spectral(case, orders=150).sheet_field(harmonic, p)
    coarse, fine = (
        error_energy(dense_sheet_field(replace(case, grid=Grid(nx=nx, harmonics=5)), harmonic, p), reference)
        for nx in (24, 48)
    )
    assert fine < 0.4 * coarse
    assert fine < 2e-3


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    theta=st.floats(0, 70),
    phi=st.floats(-180, 180),
    ratio=st.sampled_from([0.01, 0.13, 0.45, 0.7]),
    stixels=st.integers(1, 5),
    stack=st.sampled_from([SUBSTRATE, SANDWICH, Stack(backing="air")]),
    polarization=st.sampled_from(["TE", "TM", "RHCP"]),
)
@example(theta=1e-50, phi=1, ratio=0.01, stixels=1, stack=SUBSTRATE, polarization="TE")
def test_a_lossless_sheet_obeys_manley_rowe(theta, phi, ratio, stixels, stack, polarization):
    case = Case(
        wave=Wave(frequency=F_0, theta=theta, phi=phi, polarization=polarization),
        stixel=Stixel(size_x=11e-3),
        modulation=Modulation(frequency=ratio * F_0, stixels=stixels),
        stack=stack,
        sheet=(
            Region(capacitance=Steps(values=(FARAD, 3 * FARAD))),
            Region(x=(1e-3, 4e-3), inductance=Sine(mean=HENRY, depth=0.3)),
        ),
        grid=Grid(nx=1, harmonics=7),
    )
    amplitudes = solve_spectral(case, orders=6).amplitudes
    assert sum(abs(a) ** 2 / (1 + order[0] * ratio) for order, a in amplitudes.items()) == pytest.approx(1, abs=1e-7)


def test_amplitudes_refer_to_the_outer_faces():
    air, sheet = Layer(thickness=WAVELENGTH / 7), (Region(resistance=Z_0 / 2),)
    case = Case(
        wave=Wave(frequency=F_0, polarization="TM"),
        stixel=Stixel(size_x=1e-3),
        stack=Stack(above=(air,), below=(air, air), backing="air"),
        sheet=sheet,
        grid=Grid(nx=1),
    )
    amplitudes, delay = solve_spectral(case, orders=0).amplitudes, np.exp(-2j * np.pi / 7)
    assert amplitudes[0, 0, "reflected", "TM"] == pytest.approx(-0.5 * delay**2)
    assert amplitudes[0, 0, "transmitted", "TM"] == pytest.approx(0.5 * delay**3)
    assert amplitudes[0, 0, "reflected", "TE"] == 0


def test_a_shifted_pattern_only_shifts_the_phases():
    def field(shift):
        base, strip = striped_case().sheet
        sheet = replace(base, x=(shift - 4e-3, shift + 4e-3)), replace(strip, x=(shift - 2e-3, shift + 1e-3))
        return solve_spectral(replace(striped_case(), sheet=sheet), orders=8).sheet_field(harmonic, p)

    harmonic, p = error_window(striped_case())
    assert field(3.5e-3) == pytest.approx(field(0) * np.exp(2j * np.pi * p * 3.5 / 24)[..., None], abs=1e-7)


def test_the_field_is_zero_at_orders_that_are_absent():
    solution = solve_spectral(striped_case(), orders=2)
    assert solution.sheet_field(2, [-7, -1, 5]).all()
    assert not solution.sheet_field([2, 2, 2, 3, -3], [-10, 8, 0, 0, 0]).any()
    assert solution.sheet_field(0, 0).shape == (2,)


@pytest.mark.parametrize(("name", "polarization"), [("A", "TE"), ("A", "TM"), ("C", "TM")])
def test_the_default_truncation_is_converged(name, polarization):
    case = paper_case(name, polarization, 21)
    orders, window = default_orders(case), error_window(case)
    default, finer = (solve_spectral(case, orders=n).sheet_field(*window) for n in (orders, 2 * orders))
    assert default.any(axis=-1).all()
    assert error_energy(default, finer) < 2e-4
    assert default_orders(uniform(case)) == 0


def test_the_error_energy_and_its_window():
    assert error_energy(np.array([3, 4 + 1j]), np.array([3, 4])) == pytest.approx(0.2)
    assert error_energy(np.zeros(2), np.zeros(2)) == 0
    with pytest.raises(ValueError, match="shape"):
        error_energy(np.zeros((2, 1)), np.zeros(2))
    harmonic, p = error_window(paper_case("B", "TE", 601))
    assert (harmonic.shape, harmonic[0, 0], p[0, 0], p[-1, -1]) == ((61, 61), -30, -120, 120)
    harmonic, p = error_window(striped_case("-x"), harmonics=3)
    assert (harmonic[:, 30].tolist(), p[:, 30].tolist()) == ([-1, 0, 1], [1, 0, -1])


@pytest.mark.parametrize(
    ("sheet", "reason"),
    [
        ((), "is bare"),
        ((Region(x=(-4e-3, 3e-3), resistance=1),), "0.003 to 0.004 m is bare"),
        ((Region(resistance=1), Region(x=(0, 1e-3), metal=True)), r"sheet\[1\]: it is metal"),
        ((Region(resistance=1), Region(x=(0, 1e-3), bare=True)), r"sheet\[1\]: it is bare"),
        ((Region(resistance=1, lumped="x"),), "lumped"),
        ((Region(resistance=1), Region(y=(0, 1e-3), resistance=2)), "uniform along y"),
        ((Region(resistance=1, mask=("1", "0")),), "uniform along y"),
        ((Region(resistance=0),), "short circuit"),
    ],
)
def test_other_sheets_are_refused_with_the_reason(sheet, reason):
    with pytest.raises(CaseError, match=reason):
        solve_spectral(replace(striped_case(), sheet=sheet), orders=2)


@pytest.mark.parametrize(("orders", "harmonics"), [(-1, 5), (1.5, 5), (10**6, 5), (1, 4), (1, -1), (1, 20001)])
def test_bad_truncations_are_refused(orders, harmonics):
    with pytest.raises(CaseError, match="orders:" if harmonics == 5 else "harmonics:"):
        solve_spectral(striped_case(), orders=orders, harmonics=harmonics)


@pytest.mark.parametrize("solver", [Solver(max_iterations=1), Solver(tolerance=1e-14, max_iterations=4)])
def test_an_unconverged_solve_raises(solver):
    with pytest.raises(ConvergenceError) as caught:
        solve_spectral(replace(paper_case("A", "TM", 21), solver=solver), orders=30)
    assert caught.value.residual > solver.tolerance
    assert caught.value.iterations <= solver.max_iterations


def test_it_imports_nothing_from_the_solver_that_it_checks():
    for path in Path(_spectral.__file__).parent.glob("*.py"):
        assert "_discretisation" not in path.read_text(), path
    script = "import sys, stixpetsc._spectral; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=60)
    assert not [name for name in modules.stdout.split() if name.startswith(("stixpetsc._solver", "petsc4py", "mpi4py"))]
