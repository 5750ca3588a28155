"""The field as a sum of Floquet orders, each carried from the sheet through the layers.

Components are numbered E_x, E_y, E_z, Z_0 H_x, Z_0 H_y, Z_0 H_z, and all are in V/m.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._case.model import Case
from .._physics.stack import Medium, Side, current_scale, decay_in_air, wave_admittance
from .._physics.waves import Incidence, incoming, layer_at, outgoing, to_modes
from .currents import Currents
from .fields_points import Samples

# An order is left out where it has decayed by e^-23 = 1e-10 on its way from the sheet.
_NEGLIGIBLE = 23.0
_ORDERS_AT_ONCE, _VALUES_AT_ONCE = 2**15, 2**18
# Lifts a point on an interface into the medium above it, whatever the rounding.
_LIFT = 1e-14


@dataclass(frozen=True)
class _Stratum:
    """The heights in one layer, or in the air beyond the last: `rows` of the grid, nearest the sheet first."""

    side: Side
    layer: int
    rows: np.ndarray
    distance: np.ndarray  # from the sheet
    depth: np.ndarray  # from the layer's inner face


class _Waves:
    """Orders with signed frequencies and wavenumbers that broadcast to [harmonic, p, q]."""

    def __init__(self, samples: Samples, harmonics: np.ndarray, p: np.ndarray, q: np.ndarray) -> None:
        lattice = samples.lattice
        self.frequency, self.kx, self.ky = lattice.frequency(harmonics)[:, None, None], lattice.kx(p), lattice.ky(q)
        self.k_squared = np.add.outer(self.kx**2, self.ky**2)[None]
        self.direction = lattice.tm_direction(self.kx[:, None], self.ky)
        self.in_time = samples.weights(harmonics)
        self.along_x, self.along_y = _phases(self.kx, samples.x), _phases(self.ky, samples.y)

    def component(
        self, number: int, side: Side, permittivity: np.ndarray | float, voltage: np.ndarray, current: np.ndarray
    ) -> np.ndarray:
        """One Cartesian component [..., harmonic, p, q] from the line's (V, I), each [TE/TM, ...]."""
        (cos, sin), frequency = self.direction, self.frequency
        outward = 1j if side == "above" else -1j
        # TE terms go as w^2, so a harmonic at zero frequency has only the electric field of its charge.
        inverse = np.divide(1, frequency, out=np.zeros(frequency.shape), where=frequency != 0)
        match number:
            case 0:
                return cos * voltage[1] - sin * voltage[0]
            case 1:
                return sin * voltage[1] + cos * voltage[0]
            case 2:
                return -outward * np.sqrt(self.k_squared) / permittivity * current[1]
            case 3:
                return outward * (cos * inverse * current[0] - sin * frequency * current[1])
            case 4:
                return outward * (sin * inverse * current[0] + cos * frequency * current[1])
        return np.sqrt(self.k_squared) * inverse * voltage[0]


class Expansion:
    """Evaluates the `components` of a solution's field on tensor grids, as arrays [component, z, when, x, y]."""

    def __init__(self, case: Case, currents: Currents, components: Sequence[int], aliases: int) -> None:
        self._currents, self._components = currents, components
        self._medium, self._incidence, mesh = Medium.of(case), Incidence.of(case), currents.mesh
        lattice, (_, nx, ny) = mesh.lattice, mesh.shape
        guided = self._medium.largest_index * (1 + case.grid.harmonics // 2 * lattice.ratio)
        # Cells larger than a wavelength radiate through their aliases, so those come on top.
        widths = [(2 * aliases + 1) * math.pi / spacing + guided + 1 for spacing in mesh.spacing]
        # With a single bin, the rooftop's spectrum is zero on every alias.
        self._last_p = 0 if lattice.stixels * nx == 1 else int(widths[0] * lattice.stixels * lattice.size_x / math.tau)
        self._last_q = 0 if ny == 1 else int(widths[1] * lattice.size_y / math.tau)

    def background(self, samples: Samples, with_incident: bool) -> np.ndarray:
        """The field when the sheet carries no current, with or without the incident wave in the air above."""
        medium, lattice, zero = self._medium, samples.lattice, np.zeros(1, dtype=int)
        field, waves = samples.zeros(len(self._components)), _Waves(samples, zero, zero, zero)
        wave = waves.frequency, waves.k_squared
        at_sheet = self._incidence.at_sheet(lattice, medium).reshape(2, 1, 1, 1)
        arriving = self._incidence.tangential(lattice).reshape(2, 1, 1, 1)
        incident = arriving * np.stack([np.ones_like(arriving), -wave_admittance(*wave) / current_scale(wave[0])])
        for stratum in _strata(medium, samples.z):
            side, slabs = stratum.side, medium.slabs(stratum.side)
            lines = np.array([outgoing(medium, side, *wave, distance) for distance in stratum.distance]) * at_sheet
            if side == "above":
                # Rounding must not put the sheet itself behind the short circuit that stands in for it.
                lifted = np.maximum(stratum.distance, _LIFT * sum(slab.thickness for slab in slabs))
                lines += np.array([incoming(medium, side, *wave, distance) for distance in lifted]) * arriving
                if stratum.layer == len(slabs) and not with_incident:
                    lines -= np.multiply.outer(np.exp(decay_in_air(*wave).item() * stratum.depth), incident)
            permittivity = slabs[stratum.layer].permittivity_at(wave[0]) if stratum.layer < len(slabs) else 1.0
            for index, number in enumerate(self._components):
                values = waves.component(number, side, permittivity, *np.moveaxis(lines, 0, 2))
                field[index, stratum.rows] = samples.synthesise(values, waves.in_time, waves.along_x, waves.along_y)
        return field

    def radiated(self, samples: Samples) -> np.ndarray:
        """The field of the currents that this rank holds."""
        field, strata = samples.zeros(len(self._components)), list(_strata(self._medium, samples.z))
        if not strata:
            return field
        for waves, current in self._blocks(samples, min(stratum.distance[0] for stratum in strata)):
            at_sheet = -self._medium.impedance(waves.frequency, waves.k_squared) * to_modes(waves.direction, current)
            for stratum in strata:
                reach = self._reach(waves.frequency, stratum.distance)
                if reach[0] >= np.abs(waves.kx).min():
                    self._add(field, samples, stratum, waves, at_sheet, reach)
        return field

    def _reach(self, frequency: np.ndarray, distance: np.ndarray | float) -> np.ndarray:
        """The k_rho beyond which orders are negligible: they decay at least as sqrt(k^2 - n^2 w^2) in every layer."""
        return np.hypot(self._medium.largest_index * np.abs(frequency).max(), _NEGLIGIBLE / np.maximum(distance, 1e-99))

    def _blocks(self, samples: Samples, nearest: float) -> Iterator[tuple[_Waves, np.ndarray]]:
        """The orders that count at `nearest` from the sheet, in blocks, with their currents [x/y, harmonic, p, q]."""
        currents, mesh, lattice = self._currents, self._currents.mesh, samples.lattice
        _, nx, ny = mesh.shape
        every_q = np.arange(-self._last_q, self._last_q + 1)
        for residue, rows in samples.harmonic_blocks(currents, _ORDERS_AT_ONCE // every_q.size):
            harmonics = currents.harmonics[rows]
            reach = self._reach(lattice.frequency(harmonics), nearest)
            p = np.arange((residue + self._last_p) % lattice.stixels - self._last_p, self._last_p + 1, lattice.stixels)
            p, q = p[np.abs(lattice.kx(p)) <= reach], every_q[np.abs(lattice.ky(every_q)) <= reach]
            if p.size == 0 or q.size == 0:
                continue
            bins = np.fft.ifft2(mesh.expand(currents.values[rows]) * mesh.twiddle(np.array([residue])).T).swapaxes(0, 1)
            step = max(1, min(_ORDERS_AT_ONCE // (rows.size * q.size), 4 * _VALUES_AT_ONCE // samples.x.size))
            for start in range(0, p.size, step):
                some = p[start : start + step]
                current = np.zeros((2, rows.size, some.size, q.size), dtype=complex)
                spectrum = mesh.rooftop_spectrum(some[:, None], q)[:, None]
                current[list(mesh.components)] = bins[:, :, some[:, None] // lattice.stixels % nx, q % ny] * spectrum
                yield _Waves(samples, harmonics, some, q), current

    def _add(
        self,
        field: np.ndarray,
        samples: Samples,
        stratum: _Stratum,
        waves: _Waves,
        at_sheet: np.ndarray,
        reach: np.ndarray,
    ) -> None:
        """Add to `field` the orders with tangential E `at_sheet` [TE/TM, harmonic, p, q], within `reach` [height]."""
        side, layer, slabs = stratum.side, stratum.layer, self._medium.slabs(stratum.side)
        wave = waves.frequency, waves.k_squared
        line = self._medium.line(side, *wave)
        scale, face = at_sheet * (line.decay[layer] / line.sheet_voltage), min(layer + 1, len(slabs))
        voltage, current = line.voltage[face] * scale, line.current[face] * scale
        slab = slabs[layer] if layer < len(slabs) else None
        permittivity = 1.0 if slab is None else slab.permittivity_at(waves.frequency)
        gamma = decay_in_air(*wave) if slab is None else slab.decay(*wave)
        # This is `step_inward` with its cosh and sinh taken out, so that the rest is done once for all heights.
        states = [(voltage, current)]
        if slab is not None:
            series = np.stack([current[0], gamma**2 / permittivity * current[1]])
            states.append((series, np.stack([gamma**2 * voltage[0], permittivity * voltage[1]])))
        every = [[waves.component(n, side, permittivity, *state) for state in states] for n in self._components]
        terms = {index: parts for index, parts in enumerate(every) if any(part.any() for part in parts)}
        for heights, p, q in _batches(waves, reach, field[0, 0].size):
            depth, decay = stratum.depth[heights, None, None, None], gamma[:, p, q]
            profiles = [np.exp(-decay * depth)]
            if slab is not None:
                sinh = -0.5 * profiles[0] * np.expm1(-2 * decay * (slab.thickness - depth))
                profiles = [profiles[0] - sinh, sinh / decay]
            for index, parts in terms.items():
                values = profiles[0] * parts[0][:, p, q]
                if slab is not None:
                    values += profiles[1] * parts[1][:, p, q]
                matrices = waves.in_time, waves.along_x[p], waves.along_y[q]
                field[index, stratum.rows[heights]] += samples.synthesise(values, *matrices)


def _phases(wavenumbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """e^{-j k x} [k, x] for evenly spaced k, as products of two short tables, since exponentials are slow."""
    step = math.isqrt(wavenumbers.size)
    coarse, fine = (
        np.exp(-1j * np.outer(k, positions)) for k in (wavenumbers[::step], wavenumbers[:step] - wavenumbers[0])
    )
    return (coarse[:, None] * fine).reshape(-1, positions.size)[: wavenumbers.size]


def _batches(waves: _Waves, reach: np.ndarray, per_height: int) -> Iterator[tuple[slice, slice, slice]]:
    """Runs of heights that need about the same orders, and the slices of p and q that the nearest of each needs."""
    p, q = ((np.searchsorted(k, -reach), np.searchsorted(k, reach, side="right")) for k in (waves.kx, waves.ky))
    counts, start = (p[1] - p[0]) * (q[1] - q[0]), 0
    while start < counts.size and counts[start]:
        most = max(1, _VALUES_AT_ONCE // max(counts[start] * waves.frequency.size, per_height))
        stop = start + min(most, np.count_nonzero(2 * counts[start:] > counts[start]))
        yield slice(start, stop), slice(p[0][start], p[1][start]), slice(q[0][start], q[1][start])
        start = stop


def _strata(medium: Medium, z: np.ndarray) -> Iterator[_Stratum]:
    """The sorted heights `z` by layer, but for those behind a ground."""
    distance = np.abs(z + _LIFT * np.abs(z))
    sides: dict[Side, np.ndarray] = {"above": np.flatnonzero(z >= 0), "below": np.flatnonzero(z < 0)[::-1]}
    for side, rows in sides.items():
        slabs = medium.slabs(side)
        layers, depths = np.array([layer_at(slabs, value) for value in distance[rows]]).reshape(-1, 2).T
        for layer in range(len(slabs) + (side in medium.open_sides)):
            if (inside := layers == layer).any():
                yield _Stratum(side, layer, rows[inside], distance[rows[inside]], depths[inside])
