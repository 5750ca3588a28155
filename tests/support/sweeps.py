"""A small case for the tests of sweeps."""

SMALL = """
title = "Small"
wave = { frequency = "10 GHz", theta = 20, polarization = "TM" }
stixel.size_x = "6 mm"
modulation = { frequency = "100 MHz", stixels = 20 }
stack.below = [{ thickness = "1.524 mm", permittivity = 3.55, loss_tangent = 0.003 }]
sheet = [{ capacitance = { waveform = "sine", mean = "0.12 pF", depth = 0.3 } }]
grid = { nx = 5, harmonics = 9 }
solver.tolerance = 1e-10
"""
DEPTH = "sheet[0].capacitance.depth"


def small_case(folder, sweep=""):
    path = folder / "small.toml"
    path.write_text(f"{SMALL}\n[sweep]\n{sweep}\n")
    return path
