"""A free-standing resistive rectangle at normal incidence, as a thin layer in grcwa."""

from __future__ import annotations

import math
from typing import cast

import grcwa
import numpy as np
from scipy.constants import c, mu_0

from stixpetsc import Case


def reflection(case: Case, orders: int, thickness: float, samples: int) -> float:
    """|specular reflection| for E along x, of a patch or (if ny = 1) a strip that is half the period wide.

    It keeps `orders` Fourier orders along each patterned axis. `thickness` is in periods. The permittivity is given on
    `samples` points per period, a multiple of 4 so that the edges fall between them.
    """
    strip, frequency = case.grid.ny == 1, case.wave.frequency * case.stixel.size_x / c
    inside = np.abs(np.arange(samples) + 0.5 - samples / 2) < samples / 4
    covered = np.outer(inside, [True] if strip else inside)
    ohms = cast(float, case.sheet[0].resistance)
    # grcwa's time convention is exp(-i w t), and its c is 1.
    permittivity = 1 + covered * 1j * mu_0 * c / (ohms * 2 * math.pi * frequency * thickness)
    # A tiny period along y leaves only orders along x in the circular truncation, which also drops its last shell.
    count, period_y, truncation = (orders + 2, 0.1 / orders, 0) if strip else (orders**2, 1, 1)
    stack = grcwa.obj(count, [1, 0], [0, period_y], frequency, 0, 0, verbose=0)
    stack.Add_LayerUniform(0, 1)
    stack.Add_LayerGrid(thickness, *covered.shape)
    stack.Add_LayerUniform(0, 1)
    stack.Init_Setup(Gmethod=truncation)
    stack.GridLayer_geteps(permittivity.ravel())
    stack.MakeExcitationPlanewave(1, 0, 0, 0)
    return math.sqrt(stack.RT_Solve(normalize=1, byorder=1)[0][0])
