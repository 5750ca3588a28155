"""A uniform sheet at normal incidence, integrated in time. It uses no harmonic balance and nothing of the package."""

import itertools

import numpy as np
from scipy.constants import c as LIGHT_SPEED
from scipy.constants import mu_0
from scipy.integrate import solve_ivp

Z_0 = mu_0 * LIGHT_SPEED


def reflected_harmonics(
    frequency, modulation_frequency, harmonics, *, resistance=None, inductance=None, capacitance=None, breaks=()
):
    """The reflected E of a free-standing sheet at each of `harmonics`, for the incident field e^{+j w_0 t}.

    The sheet obeys E = R J + d(L J)/dt + (integral of J)/C. Each element is left out, or is a function of the time in
    seconds, in [0, T_s), that returns SI units per square. `breaks` are the fractions of T_s at which one jumps. The
    transmitted field is the same, plus 1 at the carrier. A harmonic at zero frequency is the direct current's field.

    The periodic steady state is found from one period's transition matrix, so slow transients cost nothing. Raises
    ValueError if the modulation makes the sheet unstable, as it then has no steady state.
    """
    omega, period = 2 * np.pi * frequency, 2 * np.pi * frequency / modulation_frequency

    def current(time, state, drive):
        """Z_0 J, for time in units of 1/w_0 and the state (charge, flux), and the voltage left for the inductor."""
        charge, flux = state
        series = 0.5 + (resistance(time / omega) / Z_0 if resistance else 0)
        voltage = drive - (charge / (omega * Z_0 * capacitance(time / omega)) if capacitance else 0)
        flow = flux * Z_0 / (omega * inductance(time / omega)) if inductance else voltage / series
        return flow, voltage - series * flow

    def slope(time, flat, start, end):
        # Columns: the two free responses, then the driven one. The clip keeps a jump's far side out of this piece.
        drive = np.array([0, 0, np.exp(1j * time)])
        inside = np.clip(time, start + 1e-13 * period, end - 1e-13 * period)
        return np.concatenate(current(inside, flat.reshape(2, 3), drive))

    pieces, state = [], np.eye(2, 3, dtype=complex).ravel()
    for span in itertools.pairwise(period * np.unique([0, *breaks, 1])):
        piece = solve_ivp(slope, span, state, "DOP853", dense_output=True, args=span, rtol=1e-12, atol=1e-13)
        if not piece.success:
            raise ValueError(piece.message)
        pieces.append((*span, piece.sol))
        state = piece.y[:, -1]

    stored = np.flatnonzero([capacitance is not None, inductance is not None])
    transition, driven = state.reshape(2, 3)[np.ix_(stored, stored)], state.reshape(2, 3)[stored, 2]
    if (np.abs(np.linalg.eigvals(transition)) >= 1).any():
        raise ValueError("the sheet is parametrically unstable")
    mixture = np.array([0, 0, 1], dtype=complex)
    mixture[stored] = np.linalg.solve(np.exp(1j * period) * np.eye(stored.size) - transition, driven)

    frequencies = 1 + np.asarray(harmonics) * modulation_frequency / frequency
    nodes, weights = np.polynomial.legendre.leggauss(200 + 4 * int(np.abs(harmonics).max()))
    reflected = np.zeros(frequencies.shape, dtype=complex)
    for start, end, path in pieces:
        times = start + (end - start) * (nodes + 1) / 2
        states = path(times).T.reshape(-1, 2, 3) @ mixture
        flow = np.array([current(time, at, np.exp(1j * time))[0] for time, at in zip(times, states, strict=True)])
        reflected -= 0.5 * np.exp(-1j * frequencies[..., None] * times) @ (flow * weights) * (end - start) / 2 / period
    return reflected
