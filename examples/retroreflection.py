"""A surface that sends a wave back to its source, shifted up by the modulation frequency."""

from dataclasses import replace

import stixpetsc as sp
from stixpetsc import design


def main(nx=32, harmonics=481):
    case = sp.case_from_dict(
        {
            "wave": {"frequency": "10 GHz", "theta": "25 deg", "polarization": "TM"},
            "stixel": {"size_x": "0.1 lambda"},
            # To turn the wave back, the modulation must travel against it.
            "modulation": {"frequency": "25 kHz", "direction": "-x"},
            "stack": {"below": [{"thickness": "0.508 mm", "permittivity": 3.55}]},
            "sheet": [{"capacitance": {"waveform": "sawtooth-phase", "span": "330 deg"}}],
            "grid": {"nx": nx, "harmonics": harmonics},
        }
    )
    # The number of stixels must be whole, so round it and then move the source to the exact angle.
    ideal = design.retroreflection_stixels(case, harmonic=1)
    case = case.with_values({"modulation.stixels": round(ideal)})
    case = replace(case, wave=design.retroreflection_wave(case, harmonic=1))
    print(f"25 deg needs {ideal:.2f} stixels per supercell; {round(ideal)} return a wave at {case.wave.theta:.2f} deg.")

    result = sp.solve(case)
    for name, wave in (("back to the source", result.order(harmonic=1, p=-1)), ("specular", result.order())):
        print(
            f"{name:>18}: {wave.power:.4f} of the power, at {wave.frequency / 1e9:.6f} GHz, "
            f"theta {wave.theta:.2f} deg, phi {wave.phi:.0f} deg"
        )
    return result


if __name__ == "__main__":
    main()
