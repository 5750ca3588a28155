"""A continuous travelling wave of capacitance, as the limit of many small stixels with one cell each.

The supercell of the paper's case C stays six wavelengths long while it is cut into ever more stixels. Only one stixel
is solved, so the cost does not grow. Once the stixels are small, one cell each (nx = 1) is as good as many.
"""

import stixpetsc as sp


def surface(stixels, nx, harmonics):
    return sp.case_from_dict(
        {
            "wave": {"frequency": "10 GHz", "theta": "25 deg", "polarization": "TE"},
            "stixel": {"size_x": f"{6 / stixels} lambda"},
            "modulation": {"frequency": "500 MHz", "stixels": stixels},
            "stack": {"below": [{"thickness": "0.508 mm", "permittivity": 3.55}]},
            "sheet": [{"capacitance": {"waveform": "resonant-sine", "amplitude": 3**0.5}}],
            "grid": {"nx": nx, "harmonics": harmonics},
        }
    )


def main(nx=64, harmonics=101):
    print(f"Power at f0 + fs\n{'stixels':>8} {'nx = 1':>10} {f'nx = {nx}':>10} {'difference':>11}")
    results = {}
    for stixels in (15, 60, 240, 960, 1_000_000):
        results[stixels] = [sp.solve(surface(stixels, cells, harmonics)) for cells in (1, nx)]
        one, many = (result.order(harmonic=1, p=1).power for result in results[stixels])
        print(f"{stixels:>8} {one:>10.6f} {many:>10.6f} {one - many:>11.1e}")
    limit = results[1_000_000][0]
    print(f"The continuum takes {limit.unknowns} unknowns, and leaves {limit.order().power:.5f} of the power at f0.")
    return results


if __name__ == "__main__":
    main()
