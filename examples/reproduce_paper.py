"""Reproduce the results of Scarborough, Wu and Grbic, "Efficient Computation of Spatially-Discrete Traveling-Wave
Modulated Structures", and set them beside the paper's own figures.

    [mpirun -n 2] python reproduce_paper.py [--out FOLDER] [--quick]

The paper gives neither the permittivity nor the sawtooth's span. The case files beside this script assume 3.55 and
330 deg, and nothing is tuned to match.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from mpi4py import MPI

import stixpetsc as sp

ROOT = MPI.COMM_WORLD.Get_rank() == 0
POLARIZATIONS = ("TE", "TM")
# M, U, the spectral method's largest |p'|, and the error energy that the paper reports.
RUNS = {
    ("A", "TE"): (81, 1441, 40, 4.2e-3),
    ("A", "TM"): (999, 99, 100, 5.0e-3),
    ("B", "TE"): (301, 601, 50, 9.9e-4),
    ("B", "TM"): (301, 601, 50, 8.7e-3),
    ("C", "TE"): (301, 101, 75, 4.4e-6),
    ("C", "TM"): (301, 101, 75, 4.0e-4),
}
QUICK = (33, 41, 35)
# The grids of case A's convergence maps, short of the finest, and the one that the paper needed for 0.01.
MAPS = {
    "TE": ((3, 5, 9, 15, 25, 39, 55), (21, 41, 81, 161, 323, 721), (55, 323)),
    "TM": ((3, 7, 15, 35, 85, 199, 465), (11, 21, 35, 49, 65, 79), (465, 79)),
}
QUICK_MAP = ((3, 9), (21,), (9, 21))


def say(text=""):
    if ROOT:
        print(text, flush=True)


def load(name, polarization, nx, harmonics):
    overrides = {"wave.polarization": polarization, "grid.nx": nx, "grid.harmonics": harmonics}
    return sp.load_case(Path(__file__).with_name(f"case_{name.lower()}.toml"), overrides)


def compare_methods(quick):
    """Each case against the spectral method: the verifications by (case, polarization), and a row for each."""
    say("case  pol    M     U   |p'|  error energy  paper's   strongest wave                      power at f0")
    checks, rows = {}, []
    for (name, polarization), (*sizes, published) in RUNS.items():
        nx, harmonics, orders = QUICK if quick else sizes
        check = checks[name, polarization] = sp.verify(load(name, polarization, nx, harmonics), orders=orders)
        (wave,), carrier = check.result.strongest(1), check.result.order().power
        say(
            f"{name:>4}  {polarization:>3}  {nx:3}  {harmonics:4}  {orders:4}  {check.error_energy:12.1e}  "
            f"{published:8.1e}   f0 {wave.harmonic:+d} fs at {wave.theta:.1f} deg, {wave.power:.5f}       {carrier:.5f}"
        )
        rows.append(
            {"case": name, "polarization": polarization, "nx": nx, "harmonics": harmonics, "orders": orders}
            | {"error_energy": check.error_energy, "paper": published, "carrier_power": carrier}
            | {"strongest": {"harmonic": wave.harmonic, "theta": wave.theta, "power": wave.power}}
        )
    return checks, rows


def convergence_map(finest, quick):
    """The error energy [U, M] of case A on coarser grids, against its finest."""
    polarization, grid = finest.case.wave.polarization, finest.case.grid
    cells, harmonics, marked = QUICK_MAP if quick else MAPS[polarization]
    cells, harmonics = (*cells, grid.nx), (*harmonics, grid.harmonics)
    errors = [[sp.error_energy(sp.solve(load("A", polarization, m, u)), finest) for m in cells] for u in harmonics]
    error = errors[harmonics.index(marked[1])][cells.index(marked[0])]
    say(f"Case A, {polarization}: M = {marked[0]}, U = {marked[1]} is {error:.1e} from the finest grid.")
    return {"nx": cells, "harmonics": harmonics, "error_energy": errors, "marked": marked}


def count_storage():
    """Unknowns and bytes of case A, TE, on the paper's grid for 0.01, with and without the interpath relation."""
    case = load("A", "TE", *MAPS["TE"][2])
    harmonics, solved = case.grid.harmonics, sp.solve(case).unknowns
    say(f"\n{'':18}{'unknowns':>10}{'matrix':>12}{'unknowns that we carry':>25}")
    counts = {}
    for label, stixels in (("one stixel", 1), ("whole supercell", case.modulation.stixels)):
        rooftops = 2 * case.grid.nx * stixels
        # A dense block for each harmonic, and three overlaps per rooftop for each pair of harmonics.
        size = 16 * (harmonics * rooftops**2 + 3 * rooftops * harmonics**2)
        counts[label] = {"unknowns": rooftops * harmonics, "matrix_bytes": size, "carried": solved * stixels}
        say(f"{label:18}{rooftops * harmonics:10,}{size / 1e9:9.2f} GB{solved * stixels:25,}")
    return counts


def draw_maps(maps):
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    axes = figure.subplots(1, 2)
    for ax, (polarization, data) in zip(axes, maps.items(), strict=True):
        errors = np.array(data["error_energy"])
        errors[-1, -1] = np.nan  # The reference itself.
        image = ax.imshow(errors, origin="lower", aspect="auto", norm=LogNorm(1e-4, 1), cmap="viridis")
        for (row, column), error in np.ndenumerate(errors):
            text = "ref." if np.isnan(error) else f"{error:.2g}" if error >= 1e-3 else f"{error:.0e}"
            ax.text(column, row, text, ha="center", va="center", size=7, color="white" if error < 0.01 else "black")
        m, u = data["marked"]
        ax.plot(data["nx"].index(m), data["harmonics"].index(u), "s", ms=26, mfc="none", mec="tab:red", mew=1.5)
        ax.set_xticks(range(len(data["nx"])), data["nx"])
        ax.set_yticks(range(len(data["harmonics"])), data["harmonics"])
        ax.set(title=f"Case A, {polarization}", xlabel="cells per stixel, $M$", ylabel="harmonics, $U$")
    figure.colorbar(image, ax=axes, label="error energy against the finest grid", extend="min")
    return figure


def draw_spectra(checks):
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplots(3, 2, sharey=True)
    for ax, ((name, polarization), check) in zip(axes.flat, checks.items(), strict=True):
        reach, floor = 10 if name == "C" else 25, -60
        methods = (
            [(wave.harmonic, wave.power) for wave in check.result.orders],
            [(key[0], abs(amplitude) ** 2) for key, amplitude in check.amplitudes.items()],
        )
        harmonics = np.arange(-reach, reach + 1)
        powers = [[sum(power for nu, power in waves if nu == harmonic) for harmonic in harmonics] for waves in methods]
        ours, spectral = 10 * np.log10(np.maximum(powers, 1e-30))
        ax.bar(harmonics, np.maximum(ours - floor, 0), bottom=floor, width=0.6, label="method of moments")
        ax.plot(harmonics, spectral, "o", ms=4, mfc="none", color="tab:orange", label="spectral method")
        ax.set(title=f"Case {name}, {polarization}", ylim=(floor, 3))
        ax.locator_params(axis="x", integer=True)
    figure.supxlabel(r"harmonic $\nu$, at $f_0 + \nu f_s$", size="medium")
    figure.supylabel("reflected power over incident (dB)", size="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def draw_field(result, quick):
    """Collective, as the field is summed over the harmonics of all ranks."""
    case, samples = result.case, 12 if quick else 120
    supercell, depth = case.modulation.stixels * case.stixel.size_x, case.stack.below[0].thickness
    x = np.linspace(-2.5 * supercell, 2.5 * supercell, 3 * samples)
    heights = np.linspace(0, 2.5 * supercell, samples), np.linspace(-depth, -1e-3 * depth, samples // 6)
    time = 1 / (6 * case.modulation.frequency)  # Midway between two of the sawtooth's resets.
    fields = [sp.fields(result, x, 0, z[:, None], t=time, part="scattered")[0][1] for z in heights]
    figure = Figure(figsize=(8, 4.4), layout="constrained")
    axes = figure.subplots(2, 1, sharex=True, height_ratios=(6, 1))
    for ax, z, field in zip(axes, heights, fields, strict=True):
        image = ax.contourf(1e3 * x, 1e3 * z, field, np.linspace(-2.1, 2.1, 22), cmap="RdBu_r", extend="both")
        ax.set_ylabel("$z$ (mm)")
    axes[0].set_title("Case B, TE, at $t = T_s/6$: five supercells")
    axes[1].set_xlabel("$x$ (mm); the substrate shows the total field, and is not to scale")
    figure.colorbar(image, ax=axes, label="scattered $E_y$ over the incident amplitude", ticks=range(-2, 3))
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=Path("paper"), help="the folder for pictures and figures")
    parser.add_argument("--quick", action="store_true", help="use small grids, only to see that it runs")
    args = parser.parse_args(arguments)
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot create {args.out}: {error.strerror}")

    if args.quick:
        say("Quick mode: the grids are far smaller than the paper's, so the figures do not compare.\n")
    checks, rows = compare_methods(args.quick)
    say()
    maps = {
        polarization: convergence_map(checks["A", polarization].result, args.quick) for polarization in POLARIZATIONS
    }
    storage = count_storage()
    field = draw_field(checks["B", "TE"].result, args.quick)
    if ROOT:
        for name, figure in (("convergence", draw_maps(maps)), ("spectra", draw_spectra(checks)), ("field", field)):
            figure.savefig(args.out / f"paper-{name}.png", dpi=50 if args.quick else 110)
        figures = {"quick": args.quick, "cases": rows, "convergence": maps, "storage": storage}
        (args.out / "paper.json").write_text(json.dumps(figures, indent=1) + "\n")
    say(f"\nWrote the pictures and paper.json to {args.out}")


if __name__ == "__main__":
    main()
