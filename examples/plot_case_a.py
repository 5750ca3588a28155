"""Draws case A's scattered field beside its spectrum: [mpirun -n 2] python plot_case_a.py [case-a.png]"""

import argparse
import io
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI
from PIL import Image

import stixpetsc as sp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="case-a.png")
    parser.add_argument("--nx", type=int, default=55)
    parser.add_argument("--harmonics", type=int, default=323)
    args = parser.parse_args()

    grid = {"grid.nx": args.nx, "grid.harmonics": args.harmonics}
    result = sp.solve(sp.load_case(Path(__file__).with_name("case_a.toml"), grid))

    figure = Figure(figsize=(9.2, 3.1), layout="constrained")
    figure.get_layout_engine().set(wspace=0.05)
    field, spectrum = figure.subplots(1, 2, width_ratios=[1.7, 1])
    # Midway between two flybacks of the sawtooth, which come every 2 us. Every rank takes part in this call.
    sp.plot.field_snapshot(result, t=1e-6, ax=field)
    sp.plot.spectrum(result, harmonics=(-8, 20), floor=-50, ax=spectrum)

    if MPI.COMM_WORLD.rank == 0:
        picture = io.BytesIO()
        figure.savefig(picture, dpi=160)
        # A palette makes the file a third of the size.
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(args.picture)
        beam = result.order(harmonic=1, p=1)
        print(f"{beam.power:.1%} leaves at f0 + fs, at {beam.theta:.1f} deg. Wrote {args.picture}")


if __name__ == "__main__":
    main()
