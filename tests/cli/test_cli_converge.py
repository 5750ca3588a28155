import pytest
from support.command import CASE_A, launch

import stixpetsc as sp

CASE = [CASE_A.with_name("case_b.toml"), "--set=wave.polarization=TM", "--set=grid.nx=32", "--set=grid.harmonics=25"]


def power(report):
    return next(order["power"] for order in report["orders"] if order["harmonic"] == 3)


def test_json_is_extrapolated_and_the_file_is_the_finest_solve_on_any_ranks(stixpetsc, tmp_path):
    one = stixpetsc("converge", *CASE, "--target=1e-2", "--json").json
    done = launch(3, "converge", *CASE, "--target=1e-2", "--json", "--out=b.h5", cwd=tmp_path)
    three = done.json
    assert (done.status, three["converged"], three["ranks"]) == (0, True, 3)
    assert three.keys() >= {"iterations", "residual", "unknowns", "seconds", "orders", "history"}
    assert abs(power(three) - 0.8248) <= three["estimated_error"] <= 1e-2
    assert (power(three), three["estimated_error"]) == pytest.approx((power(one), one["estimated_error"]), abs=1e-6)
    stored = sp.load_result(tmp_path / "b.h5")
    finest = next(trial for trial in three["history"] if trial["grid"] == three["grid"])
    assert stored.order(3).power == finest["strongest_power"] != pytest.approx(power(three), abs=1e-3)
    assert "not extrapolated" in done.err


def test_the_report_says_how_each_axis_was_treated(stixpetsc):
    done = stixpetsc("converge", *CASE, "--target=1e-2")
    assert done.status == 0
    assert all(text in done.out for text in ("target 0.01 met", "extrapolated with order 1", " 0.824 "))


def test_out_of_reach_exits_3_and_marks_the_best_figures(stixpetsc, tmp_path):
    words = "converge", *CASE, "--max-unknowns=4000"
    done = stixpetsc(*words, "--out=b.h5")
    assert (done.status, "BEST SO FAR" in done.out, "out of reach" in done.err) == (3, True, True)
    assert "missed its target" in sp.load_result(tmp_path / "b.h5").warnings[-1]
    done = launch(2, *words, "--json", "--time-limit=1h", cwd=tmp_path)
    assert (done.status, done.json["converged"], "orders" in done.json) == (3, False, False)
    assert abs(power(done.json["best_so_far"]) - 0.8248) <= done.json["estimated_error"]


def test_too_little_memory_for_any_grid_exits_3(stixpetsc):
    done = stixpetsc("converge", *CASE, "--max-memory", "1 MB", "--json")
    assert done.status == 3
    assert "the limit is 0.001 GB" in done.json["error"]


@pytest.mark.parametrize(
    ("flag", "cause"),
    [("--target=0", "target: must be"), ("--max-memory=4", "with its unit"), ("--out=none/b.h5", "none")],
)
def test_bad_flags_exit_2(stixpetsc, flag, cause):
    done = stixpetsc("converge", *CASE, flag)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
