"""The scattering matrix against conservation laws, reciprocity and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.constants import c, mu_0
from support.cases import BOARD, EXAMPLES, MM, SANDWICH, make_case, varactor_patch
from support.mpi import mpirun

import stixpetsc as sp
from stixpetsc._studies.scattering import compute
from stixpetsc._studies.scattering.compute import scattering_matrix
from stixpetsc._studies.scattering.ports import Port

LOSSLESS = sp.Stack(
    below=(sp.Layer(thickness=MM, permittivity=4.4), sp.Layer(thickness=2 * MM, permittivity=2.2)),
    above=(sp.Layer(thickness=0.5 * MM, permittivity=3),),
    backing="air",
)
PUMPED = [sp.Region(capacitance=sp.Sine(mean=0.1e-12, depth=0.4, phase=30))]
CORNER = [
    sp.Region(x=(-10 * MM, 5 * MM), y=(-10 * MM, 0), metal=True),
    sp.Region(x=(-10 * MM, -5 * MM), y=(0, 10 * MM), resistance=80, inductance=1e-9),
]


@settings(max_examples=8)
@given(
    ratio=st.sampled_from([0.03, 0.23, 0.61, 0.83]),
    theta=st.sampled_from([0, 17, 52]),
    phi=st.sampled_from([0, 35, 90]),
    stack=st.sampled_from([BOARD, LOSSLESS]),
    direction=st.sampled_from(["+x", "-x"]),
)
def test_a_lossless_sheet_conserves_quanta(ratio, theta, phi, stack, direction):
    case = make_case(
        PUMPED, 5, 1, 7, ratio=ratio, stixels=3, size=9 * MM, theta=theta, phi=phi, stack=stack, direction=direction
    )
    matrix = scattering_matrix(case, harmonics=3)
    s, sign = matrix.photon_scaled[0], np.diag(np.sign(matrix.port_frequency[0]))
    assert np.abs(s.conj().T @ sign @ s - sign).max() < 1e-8
    assert np.allclose((np.abs(matrix.s[0]) ** 2).sum(axis=0), matrix.radiated[0], atol=1e-12)


def test_quanta_count_negative_at_a_negative_frequency():
    case = make_case(PUMPED, 4, 1, 5, ratio=1.9, stixels=4, theta=20, phi=30, stack=LOSSLESS)
    matrix = scattering_matrix(case, harmonics=2)
    s, sign = matrix.photon_scaled[0], np.diag(np.sign(matrix.port_frequency[0]))
    assert np.abs(s.conj().T @ sign @ s - sign).max() < 1e-8
    assert np.abs(s.conj().T @ s - np.eye(len(s))).max() > 1e-2  # Parametric gain.


def test_a_patterned_lossless_sheet_conserves_quanta():
    case = varactor_patch(harmonics=3, ratio=0.1, stixels=8, stack=LOSSLESS)
    case = replace(case, sheet=(case.sheet[0], replace(case.sheet[1], resistance=None)))
    s = scattering_matrix(case).photon_scaled[0]
    assert np.abs(s.conj().T @ s - np.eye(len(s))).max() < 1e-8


def test_a_static_lossy_pattern_is_reciprocal_in_every_order_and_side():
    forward, backward = (
        scattering_matrix(make_case(CORNER, 6, 6, size=30 * MM, theta=25, phi=phi, stack=SANDWICH)) for phi in (40, 220)
    )
    reverse = [backward.ports.index(replace(port, p=-port.p, q=-port.q)) for port in forward.ports]
    assert len({(port.p, port.q) for port in forward.ports}) > 2
    assert np.abs(forward.s[0] - backward.s[0][np.ix_(reverse, reverse)].T).max() < 1e-8
    assert np.abs(forward.s[0] - forward.s[0].T).max() > 1e-2


@pytest.mark.parametrize("ohms", [None, 200])
@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_both_sides_of_a_layered_board_follow_the_chain_matrix(polarization, ohms):
    sheet = [sp.Region(resistance=ohms)] if ohms else []
    case = make_case(sheet, 1, theta=40, stack=SANDWICH)
    sine = np.sin(np.radians(40))

    def line(permittivity):
        kz = np.sqrt(permittivity - sine**2 + 0j)
        return kz, 1 / kz if polarization == "TE" else kz / permittivity

    def chain(layer):
        kz, z = line(layer.permittivity * (1 - 1j * layer.loss_tangent))
        angle = kz * 2 * np.pi * 1e10 / c * layer.thickness
        return np.array([[np.cos(angle), 1j * z * np.sin(angle)], [1j * np.sin(angle) / z, np.cos(angle)]])

    shunt = np.array([[1, 0], [mu_0 * c / ohms if ohms else 0, 1]])
    (a, b), (y, d) = np.linalg.multi_dot([*map(chain, SANDWICH.above), shunt, *map(chain, SANDWICH.below)])
    b, y = b / line(1)[1], y * line(1)[1]
    expected = np.array([[a + b - y - d, 2], [2, -a + b - y + d]]) / (a + b + y + d)
    assert np.abs(scattering_matrix(case, [f"0,{polarization}"]).s[0] - expected).max() < 1e-7


def test_a_wave_into_another_harmonic_is_a_plain_solve_at_that_carrier():
    """The truncation and the rooftops' own phase move with the carrier, so both must be converged."""
    case = make_case(PUMPED, 61, 1, 25, ratio=0.02, stixels=20, theta=20, polarization="TM")
    matrix = scattering_matrix(case, ["-1,-1,TM", "0,0,TM", "-2,-2,TM"])
    wave = replace(case.wave, frequency=matrix.port_frequency[0, 0], theta=matrix.theta[0, 0])
    plain = sp.solve(replace(case, wave=wave))
    assert np.abs(matrix.s[0, :, 0] - [plain.order(nu, nu).amplitude for nu in (0, 1, -1)]).max() < 1e-8


def test_each_frequency_is_set_up_once_and_they_are_sorted(monkeypatch):
    built = []
    monkeypatch.setattr(compute, "System", lambda case, **more: built.append(case) or sp.System(case, **more))
    matrix = scattering_matrix(EXAMPLES / "sweep_ports.toml", frequencies=["11 GHz", 9e9])
    assert [case.wave.frequency for case in built] == matrix.frequencies.tolist() == [9e9, 11e9]
    assert [str(port) for port in matrix.ports[::2]] == ["0,0,0,above,TE", "1,1,0,above,TE", "-1,-1,0,above,TE"]
    assert not any("structure" in warning for warning in matrix.warnings)


def test_a_structure_that_follows_the_frequency_is_warned_of():
    overrides = {"grid.nx": 3, "grid.harmonics": 3, "wave.polarization": "TE"}
    matrix = scattering_matrix(EXAMPLES / "case_a.toml", [Port()], frequencies=[9e9, 1e10], overrides=overrides)
    assert "lengths in lambda" in matrix.warnings[0]
    assert "tuned anew" in matrix.warnings[1]
    assert sum("grid.harmonics" in warning for warning in matrix.warnings) == 1


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        (["1,0"], r"only the orders p = 1 \(mod 20\)"),
        (["11,11"], "off the grid"),
        (["0,below"], "ground plane"),
        (["0,20"], r"does not propagate\. Harmonic 0 has these \(p, q\) throughout: \(0, 0\)"),
        (["3,3"], r"does not propagate at \d+ of the 41 frequencies"),
        (["0", Port()], "given twice"),
        (["0,0,0,0"], "expected HARMONIC"),
        (["0,TE,TM"], "expected HARMONIC"),
        ([], "from 1 to"),
    ],
)
def test_a_closed_port_is_refused_with_the_cause(ports, message):
    with pytest.raises(sp.CaseError, match=message):
        scattering_matrix(EXAMPLES / "sweep_ports.toml", ports)


def test_an_unconverged_column_gives_no_matrix():
    with pytest.raises(sp.ConvergenceError, match=r"port 0,0,0,above,TE at 8e\+09 Hz: not converged"):
        scattering_matrix(
            EXAMPLES / "sweep_ports.toml", overrides={"solver.max_iterations": 1, "solver.preconditioner": "lti"}
        )


def test_uneven_groups_of_ranks_give_the_serial_matrix():
    case = EXAMPLES / "sweep_ports.toml"
    flags = "--frequencies", "9GHz", "11GHz", "2", "--port", "-1,-1", "--port", "0", "--json"
    job = mpirun(3, "-m", "stixpetsc", "smatrix", case, *flags, timeout=90)
    assert job.returncode == 0, job.stderr
    serial = scattering_matrix(case, ["-1,-1", "0"], frequencies=[9e9, 11e9])
    assert np.abs(np.array(json.loads(job.stdout)["s"]) @ [1, 1j] - serial.s).max() < 1e-7
