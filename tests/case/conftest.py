import pytest

from stixpetsc._case.load import load_case
from stixpetsc._errors import CaseError

CASE_TEXT = """\
[wave]
frequency = "10 GHz"
theta = "25°"
polarization = "TE"

[stixel]
size_x = "0.2 lambda"

[modulation]
frequency = "25 kHz"
stixels = 20

[stack]
below = [{ thickness = "508 µm", permittivity = 3.55 }]

[[sheet]]
bare = false
capacitance = { waveform = "sawtooth-phase", span = "330 deg" }

[grid]
nx = 55
harmonics = 323
"""


@pytest.fixture
def case_text():
    return CASE_TEXT


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load(write):
    """Loads the sample case with overrides."""
    path = write("case.toml", CASE_TEXT)
    return lambda overrides=None: load_case(path, overrides)


@pytest.fixture
def faults(load):
    """The message that the sample case is refused with, under overrides."""

    def faults(overrides):
        with pytest.raises(CaseError) as caught:
            load(overrides)
        return str(caught.value)

    return faults
