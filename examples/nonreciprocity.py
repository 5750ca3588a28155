"""A wave that is sent back along its own path does not return to its old frequency.

The surface of the paper's case A turns f0 into f0 + fs. A reciprocal one would turn that wave, sent back, into f0. This
one shifts it up again. Only a surface whose modulation also runs backwards in time undoes the shift.
"""

from dataclasses import replace

import stixpetsc as sp
from stixpetsc import design

F0, FS = 10e9, 25e3


def main(nx=32, harmonics=321):
    bare = sp.Case(
        wave=sp.Wave(frequency=F0, theta=25, polarization="TM"),
        stixel=sp.Stixel(size_x=6e-3),
        stack=sp.Stack(below=(sp.Layer(thickness=0.508e-3, permittivity=3.55),)),
        grid=sp.Grid(nx=nx),
    )

    def strongest(label, wave, span, direction):
        # In farads, since a "sawtooth-phase" waveform would retune itself to each incident wave.
        def capacitance(t):
            return design.capacitance_for_phase(bare, span * (t * FS - 0.5))

        modulation = sp.Modulation(frequency=FS, stixels=20, direction=direction)
        sheet, grid = (sp.Region(capacitance=capacitance),), sp.Grid(nx=nx, harmonics=harmonics)
        (out,) = sp.solve(replace(bare, wave=wave, modulation=modulation, sheet=sheet, grid=grid)).strongest(1)
        print(f"{label:>26}: {describe(wave)}  ->  {describe(out)}, power {out.power:.4f}")
        return out

    forward = strongest("forward", bare.wave, 330, "+x")
    back = replace(bare.wave, frequency=forward.frequency, theta=forward.theta, phi=180)
    return forward, strongest("sent back", back, 330, "+x"), strongest("with modulation reversed", back, -330, "-x")


def describe(wave):
    return f"f0 {round((wave.frequency - F0) / FS):+d} fs, theta {wave.theta:.1f} deg, phi {wave.phi:3.0f} deg"


if __name__ == "__main__":
    main()
