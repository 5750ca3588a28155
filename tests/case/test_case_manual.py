import dataclasses
import re
from pathlib import Path

from stixpetsc._case import limits, model, samples, waveforms
from stixpetsc._case.document import CaseDocument
from stixpetsc._case.slips import likely_slips
from stixpetsc._case.sweep import read_sweep

MANUAL = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")


def test_examples_load(write):
    case, *regions, sweep = re.findall(r"```toml\n(.*?)```", MANUAL, re.S)
    write("measured.csv", re.search(r"```csv\n(.*?)```", MANUAL, re.S)[1])
    document = CaseDocument.read(write("case.toml", "[[sheet]]\n".join([case, *regions]) + sweep))
    assert len(document.case().sheet) == 2 + len(regions)
    assert likely_slips(document.case()) == []
    assert read_sweep(document).shape == (2, 5, 4, 2)


def test_every_key_and_limit_is_documented():
    classes = [
        each for module in (model, waveforms) for each in vars(module).values() if dataclasses.is_dataclass(each)
    ]
    names = {field.name for each in classes for field in dataclasses.fields(each)}
    names |= {*waveforms.NAMES.values(), *samples.TABLE_KEYS, *samples.CURVE_KEYS}
    assert names - set(re.findall(r"[\w-]+", " ".join(re.findall(r"`[^`\n]+`", MANUAL)))) == set()
    for name in ("REGIONS", "LAYERS", "POLYGON_VERTICES", "TABLE_ROWS", "MASK_SIDE", "SWEEP_KEYS", "SWEEP_POINTS"):
        assert f"| {getattr(limits, name):,} |" in MANUAL
