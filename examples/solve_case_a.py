"""The paper's case A without a case file. The permittivity and the span are assumptions."""

import stixpetsc as sp

case = sp.Case(
    wave=sp.Wave(frequency=10e9, theta=25, polarization="TE"),
    stixel=sp.Stixel(size_x=0.2 * 299792458 / 10e9),
    modulation=sp.Modulation(frequency=25e3, stixels=20),
    stack=sp.Stack(below=(sp.Layer(thickness=0.508e-3, permittivity=3.55),)),
    sheet=(sp.Region(capacitance=sp.SawtoothPhase(span=330)),),
    grid=sp.Grid(nx=55, harmonics=323),
)
for wave in sp.solve(case).strongest(3):
    print(f"harmonic {wave.harmonic:+d} leaves at {wave.theta:.1f} deg with {wave.power:.5f} of the power")
