import argparse

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stixpetsc._cli import run
from stixpetsc._cli.arguments import Parser, UsageError, duration, parse
from stixpetsc._cli.console import Console


def split(line):
    parser = Parser(Console(), prog="stixpetsc run")
    run.add_arguments(parser)
    return parse(parser, line.split(), with_petsc=True)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("a.toml -ksp_monitor --json -ksp_type fgmres", "-ksp_monitor -ksp_type fgmres"),
        ("-ksp_monitor a.toml --json", "-ksp_monitor"),
        ("-ksp_max_it 5 a.toml --json -log_view :log.txt", "-ksp_max_it 5 -log_view :log.txt"),
        ("a.toml -shift -1e-3 -lower -inf -half -.5 --json", "-shift -1e-3 -lower -inf -half -.5"),
        ("a.toml -help --json -options_left -o -s -j", "-help -options_left -o -s -j"),
        ("a.toml --json -ksp_type=bcgs", "-ksp_type bcgs"),
    ],
)
def test_petsc_gets_its_options_from_anywhere(line, expected):
    args, options = split(line)
    assert (str(args.case), args.json, args.out, options) == ("a.toml", True, None, expected.split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.toml --jsno", "Did you mean --json"),
        ("a.toml --ou r.h5", "Did you mean --out"),
        ("a.toml -out r.h5", "Did you mean --out"),
        ("a.toml --ksp_monitor", "one dash: -ksp_monitor"),
        ("a.toml b.toml", "b.toml"),
        ("a.toml --out", "expected one argument"),
        ("a.toml --out -ksp_monitor", "expected one argument"),
        ("a.toml --out -ksp_monitor --set x=1", "expected one argument"),
        ("--out -ksp_monitor a.toml", "expected one argument"),
        ("a.toml --time-limit -5", "expected a time"),
        ("--json", "CASE.toml"),
    ],
)
def test_a_wrong_line_is_refused(line, message):
    with pytest.raises(UsageError, match=message):
        split(line)


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "90": 90,
        "2h": 7200,
        "1.5 Hours": 5400,
        "1h30m": 5400,
        "10min": 600,
        "250ms": 0.25,
        "1e-3s": 1e-3,
        "2d": 172800,
    }.items(),
)
def test_durations_with_units(text, seconds):
    assert duration(text) == seconds


@given(st.integers(0, 30), st.integers(0, 23), st.integers(0, 59), st.integers(0, 59))
def test_durations_as_slurm_writes_them(d, h, m, s):
    assert (
        duration(f"{d}-{h:02}:{m:02}:{s:02}") == duration(f"{d}d {h}h {m}min {s}s") == ((d * 24 + h) * 60 + m) * 60 + s
    )
    assert (
        duration(f"{d}-{h}:{m}") + s == duration(f"{24 * d + h}:{m}:{s}") == duration(f"{d}-{h}") + duration(f"{m}:{s}")
    )


@pytest.mark.parametrize("text", ["", "soon", "2 weeks", "1:2:3:4", "nan", "h", "1h30"])
def test_other_text_is_no_duration(text):
    with pytest.raises(argparse.ArgumentTypeError):
        duration(text)
