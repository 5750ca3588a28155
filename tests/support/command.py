"""What the tests of the command share."""

import json
import time
from pathlib import Path
from typing import NamedTuple

import stixpetsc as sp

from .mpi import mpirun

CASE_A = Path(__file__).parents[2] / "examples" / "case_a.toml"
_SMALL = {"grid.nx": 9, "grid.harmonics": 41}
SMALL = [CASE_A, *(f"--set={key}={value}" for key, value in _SMALL.items())]
# The same equations, in some two hundred iterations.
SLOW = [*SMALL, "--set=solver.preconditioner=lti"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        """Standard output as one strict JSON value."""

        def refuse(word):
            raise ValueError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def small_case(overrides=None):
    return sp.load_case(CASE_A, _SMALL | (overrides or {}))


def launch(ranks, *words, cwd, before="", env=None):
    """Run the command under mpirun, after the Python statements `before`."""
    done = mpirun(ranks, *python_arguments(before), *words, cwd=cwd, env=env, timeout=90)
    return Outcome(done.returncode, done.stdout, done.stderr)


def python_arguments(before=""):
    if not before:
        return ["-m", "stixpetsc"]
    return ["-c", f"{before}\nfrom stixpetsc._cli.main import main\nraise SystemExit(main())"]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the condition never held")
        time.sleep(0.02)
