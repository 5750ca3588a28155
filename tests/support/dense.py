"""The MoM system assembled entry by entry, sharing nothing with the package but the case's dataclasses.

Impedances are in units of Z_0. The unknown is u = j/(1 + nu r), with j the current without its factor e^{-j k_i.r},
for an incident wave of 1 V/m whose phase is zero at x = y = 0 on the top face of the stack. Unknowns are ordered
[harmonic, component, m, n]. The x-rooftop (m, n) peaks on the low-x edge of cell (m, n), and the y-rooftop on its
low-y edge. Each equation is tested with one rooftop and divided by the area of a cell.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.constants import c as LIGHT_SPEED
from scipy.constants import mu_0

from stixpetsc._case.waveforms import Sine, Steps

Z_0 = mu_0 * LIGHT_SPEED
_REACHES = (3, 4, 6, 8, 11, 15, 20, 26)


def dense_system(case):
    """(matrix, rhs) over all 2 M N U rooftops, active or not."""
    harmonics = _harmonics(case)
    size = 2 * case.grid.nx * case.grid.ny
    matrix = sheet_matrix(case)
    for index, harmonic in enumerate(harmonics):
        own = slice(index * size, (index + 1) * size)
        matrix[own, own] += field_block(case, harmonic)
    rhs = np.zeros((len(harmonics), 2, size // 2), dtype=complex)
    rhs[harmonics.index(0)] = field_without_sheet(case)[:, None]
    return matrix, rhs.ravel()


def active_rooftops(case):
    """[component, m, n]: whether both cells of a rooftop conduct."""
    conducts = np.array([[region is not None for region in row] for row in _painted(case)])
    return np.stack([conducts & np.roll(conducts, 1, axis) for axis in (0, 1)])


def dense_solution(case):
    """u [harmonic, component, m, n], which is zero on inactive rooftops."""
    matrix, rhs = dense_system(case)
    active = np.broadcast_to(active_rooftops(case), (case.grid.harmonics, 2, case.grid.nx, case.grid.ny))
    kept = active.ravel()
    solution = np.zeros(active.shape, dtype=complex)
    solution[active] = np.linalg.solve(matrix[np.ix_(kept, kept)], rhs[kept])
    return solution


def textbook_impedance(case, frequency, k_rho):
    """w Z_t [TE/TM, ...] at the signed `frequency` w/w_0 and the array `k_rho`, in units of k_0."""
    if frequency < 0:
        return -textbook_impedance(case, -frequency, k_rho).conj()
    static_and_uniform = (k_rho == 0) & (frequency == 0)
    k_rho = np.where(static_and_uniform, 1.0, k_rho)
    te, tm = sum(_admittances(case, side, frequency, k_rho) for side in ("above", "below"))
    return np.where(static_and_uniform, 0, np.stack([frequency**2 / te, 1 / tm]))


def field_without_sheet(case):
    """(E_x, E_y) at the origin, of the incident wave and its reflections in the bare stack."""
    theta, phi = math.radians(case.wave.theta), math.radians(case.wave.phi)
    k_rho = np.array(math.sin(theta))
    load = _admittances(case, "below", 1.0, k_rho)
    transfer = np.ones(2, dtype=complex)
    for layer in case.stack.above:
        line, angle = _line(case, layer, 1.0, k_rho)
        transfer /= np.cos(angle) + 1j * load / line * np.sin(angle)
        load = _through(load, line, angle)
    air = np.array([math.cos(theta), 1 / math.cos(theta)])
    te, tm = transfer * 2 * air / (air + load) * [case.wave.jones.te, case.wave.jones.tm * math.cos(theta)]
    return np.array([tm * math.cos(phi) - te * math.sin(phi), tm * math.sin(phi) + te * math.cos(phi)])


def field_block(case, harmonic, refinement=1):
    """Minus the tested field of each rooftop at one harmonic: [2 M N, 2 M N].

    Aliases are summed over growing squares, and the sums extrapolated. A higher `refinement` checks the result.
    """
    nx, ny = case.grid.nx, case.grid.ny
    stixels, direction = _travel(case)
    frequency = _frequency(case, harmonic)
    dx, dy = (_wavenumber(case) * size / cells for size, cells in zip(case.stixel.size, (nx, ny), strict=True))
    theta, phi = math.radians(case.wave.theta), math.radians(case.wave.phi)
    reaches = [refinement * _first_reach(case, frequency, dx if ny == 1 else max(dx, dy)) * n for n in _REACHES]
    x_aliases = np.arange(-reaches[-1], reaches[-1] + 1)
    # With one cell along y, every rooftop is orthogonal to q != 0.
    y_aliases = x_aliases if ny > 1 else np.array([0])
    shell = np.maximum.outer(np.abs(x_aliases), np.abs(y_aliases))
    weight = sum(factor * (shell <= reach) for factor, reach in zip(_richardson(reaches), reaches, strict=True))
    peak_x = np.array([0, 0.5])[:, None, None] + np.arange(nx)[:, None] + np.zeros(ny)
    peak_y = np.array([0.5, 0])[:, None, None] + np.arange(ny) + np.zeros((nx, 1))
    block = np.zeros((2, nx * ny, 2, nx * ny), dtype=complex)
    for m, q in itertools.product(range(nx), range(ny)):
        # The order's cycles per cell, beyond those of the incident wave, and then those of its aliases.
        base_x, base_y = ((direction * harmonic) % stixels + m * stixels) / (stixels * nx), q / ny
        base_x, base_y = base_x - round(base_x), base_y - round(base_y)
        cycles_x, cycles_y = base_x + x_aliases[:, None], base_y + y_aliases[None, :]
        kx = math.sin(theta) * math.cos(phi) + 2 * np.pi * cycles_x / dx
        ky = math.sin(theta) * math.sin(phi) + 2 * np.pi * cycles_y / dy
        te, tm = textbook_impedance(case, frequency, np.hypot(kx, ky))
        angle = np.arctan2(ky, kx)
        along = np.cos(angle), np.sin(angle)
        # An alias has the base order's phase at cell edges, and the sign (-1)^alias at cell centres.
        shapes = (
            np.sinc(cycles_x) ** 2 * np.sinc(cycles_y) * (-1.0) ** y_aliases[None, :],
            np.sinc(cycles_x) * np.sinc(cycles_y) ** 2 * (-1.0) ** x_aliases[:, None],
        )
        phase = np.exp(-2j * np.pi * (base_x * peak_x + base_y * peak_y)).reshape(2, -1)
        for row, column in itertools.product(range(2), repeat=2):
            dyad = (tm - te) * along[row] * along[column] + te * (row == column)
            total = np.sum(weight * shapes[row] * shapes[column] * dyad)
            block[row, :, column] += total * np.outer(phase[row], phase[column].conj()) / (nx * ny)
    return block.reshape(2 * nx * ny, -1)


def sheet_matrix(case):
    """The tested R J + d(L J)/dt + (integral of J)/C of each rooftop: [2 M N U, 2 M N U]."""
    nx, ny, count = case.grid.nx, case.grid.ny, case.grid.harmonics
    stixels, direction = _travel(case)
    harmonics = np.array(_harmonics(case))
    painted = _painted(case)
    matrix = np.zeros((count, 2, nx, ny, count, 2, nx, ny), dtype=complex)
    for component, m, n, side in itertools.product(range(2), range(nx), range(ny), (-1, 0)):
        # Indices run on into the neighbouring stixels.
        step_x, step_y = (1, 0) if component == 0 else (0, 1)
        cell_x, cell_y = m + side * step_x, n + side * step_y
        region = painted[cell_x % nx][cell_y % ny]
        if region is None:
            continue
        lag = direction * (cell_x // nx) / stixels
        impedance = _sheet_impedance(case, region) * np.exp(-2j * np.pi * np.subtract.outer(harmonics, harmonics) * lag)
        for edge in (0, 1):
            source_x, source_y = cell_x + edge * step_x, cell_y + edge * step_y
            overlap = 1 / 3 if (source_x, source_y) == (m, n) else 1 / 6
            interpath = np.exp(-2j * np.pi * harmonics * direction * (source_x // nx) / stixels)
            matrix[:, component, m, n, :, component, source_x % nx, source_y % ny] += overlap * impedance * interpath
    return matrix.reshape(2 * nx * ny * count, -1)


def fourier_coefficients(waveform, k, inverse=False):
    """The coefficients of e^{+j k w_s t} in a constant, Sine or Steps, or in its reciprocal."""
    if isinstance(waveform, Sine):
        swing = waveform.mean * (waveform.depth or 0) if waveform.amplitude is None else waveform.amplitude
        shift = np.exp(1j * k * math.radians(waveform.phase))
        if inverse:
            root = math.sqrt(waveform.mean**2 - swing**2)
            return shift * (-swing / (waveform.mean + root)) ** np.abs(k) / root
        return shift * (waveform.mean * (k == 0) + swing / 2 * (np.abs(k) == 1))
    if isinstance(waveform, Steps):
        widths = np.array(waveform.durations or [1] * len(waveform.values), dtype=float)
        widths /= widths.sum()
        return sum(
            (1 / value if inverse else value) * width * np.sinc(k * width) * np.exp(-2j * np.pi * k * centre)
            for value, width, centre in zip(waveform.values, widths, np.cumsum(widths) - widths / 2, strict=True)
        )
    return (1 / float(waveform) if inverse else float(waveform)) * (k == 0)


def _first_reach(case, frequency, cell):
    """The unit of _REACHES. The extrapolation needs aliases that are evanescent and see only the adjacent layers."""
    adjacent = [layers[0] for layers in (case.stack.above, case.stack.below) if layers]
    thinnest = min([_wavenumber(case) * layer.thickness for layer in adjacent], default=math.inf)
    index = max([1] + [layer.permittivity**0.5 for layer in adjacent])
    return math.ceil(max(2, 0.5 * cell / thinnest, cell * (1 + index * abs(frequency)) / 2))


def _richardson(reaches):
    """Weights that sum to 1 and cancel errors in 1/A^2, 1/A^3, ..., for partial sums to A = reach + 1/2."""
    sizes = [reach + Fraction(1, 2) for reach in reaches]
    weights = [a ** len(sizes) / math.prod(a - b for b in sizes if b != a) for a in sizes]
    return [float(weight / sum(weights)) for weight in weights]


def _sheet_impedance(case, region):
    """[nu, nu']: the field in stixel 0 for a unit u."""
    harmonics = _harmonics(case)
    k = np.subtract.outer(harmonics, harmonics)
    frequency = np.array([_frequency(case, harmonic) for harmonic in harmonics])
    omega = 2 * math.pi * case.wave.frequency
    total = np.zeros(k.shape, dtype=complex)
    if region.resistance is not None:
        total += fourier_coefficients(region.resistance, k) * frequency
    if region.inductance is not None:
        total += 1j * omega * frequency[:, None] * fourier_coefficients(region.inductance, k) * frequency
    if region.capacitance is not None:
        total += fourier_coefficients(region.capacitance, k, inverse=True) / (1j * omega)
    return total / Z_0


def _painted(case):
    """[m][n]: the region at each cell's centre, or None where it is bare."""
    (size_x, size_y), nx, ny = case.stixel.size, case.grid.nx, case.grid.ny
    cells = [[None] * ny for _ in range(nx)]
    for region, m, n in itertools.product(case.sheet, range(nx), range(ny)):
        if region.polygon or region.mask or region.lumped:
            raise NotImplementedError("the dense reference takes rectangles with values per square")
        centre = ((m + 0.5) / nx - 0.5) * size_x, ((n + 0.5) / ny - 0.5) * size_y
        if all(span is None or span[0] <= at < span[1] for span, at in zip((region.x, region.y), centre, strict=True)):
            cells[m][n] = None if region.bare else region
    return cells


def _admittances(case, side, frequency, k_rho):
    """(w Y_TE, Y_TM/w) looking outward from the sheet."""
    kz = _normal_wavenumber(1, frequency, k_rho)
    load = None if side == "below" and case.stack.backing == "ground" else np.stack([kz, 1 / kz])
    for layer in reversed(getattr(case.stack, side)):
        line, angle = _line(case, layer, frequency, k_rho)
        load = line / (1j * np.tan(angle)) if load is None else _through(load, line, angle)
    return load


def _line(case, layer, frequency, k_rho):
    permittivity = layer.permittivity * (1 - 1j * layer.loss_tangent)
    kz = _normal_wavenumber(permittivity, frequency, k_rho)
    return np.stack([kz, permittivity / kz]), kz * _wavenumber(case) * layer.thickness


def _through(load, line, angle):
    tangent = np.tan(angle)
    return line * (load + 1j * line * tangent) / (line + 1j * load * tangent)


def _normal_wavenumber(permittivity, frequency, k_rho):
    kz = np.sqrt(permittivity * frequency**2 - k_rho**2 + 0j)
    return np.where(kz.imag > 0, -kz, kz)


def _wavenumber(case):
    return 2 * math.pi * case.wave.frequency / LIGHT_SPEED


def _harmonics(case):
    return list(range(-(case.grid.harmonics // 2), case.grid.harmonics // 2 + 1))


def _frequency(case, harmonic):
    return (case.wave.frequency + harmonic * case.modulation.frequency) / case.wave.frequency if harmonic else 1.0


def _travel(case):
    if case.modulation is None:
        return 1, 1
    return case.modulation.stixels, {"+x": 1, "-x": -1}[case.modulation.direction]
