import pytest
from support.command import CASE_A, SMALL, launch


def test_the_report_gives_the_error_energy_and_what_it_cannot_show(stixpetsc):
    energy = stixpetsc("verify", *SMALL, "--json").json["error_energy"]
    done = stixpetsc("verify", *SMALL)
    assert done.status == 0
    assert f"{energy:.2e}" in done.out
    assert "spatial error only" in done.out


def test_two_ranks_agree_with_one_at_a_chosen_truncation(stixpetsc, tmp_path):
    words = "verify", *SMALL, "--json", "--orders", 33, "--harmonics", 45
    one, two = stixpetsc(*words).json, launch(2, *words, cwd=tmp_path).json
    assert (two["ranks"], two["spectral"]) == (2, {"orders": 33, "harmonics": 45})
    assert two["error_energy"] == pytest.approx(one["error_energy"], rel=1e-5)


def test_a_pattern_is_refused_once_on_two_ranks(tmp_path):
    done = launch(2, "verify", CASE_A, "--set", 'sheet[0].x=["-1 mm", "1 mm"]', cwd=tmp_path)
    assert done.status == 2
    assert done.err.count("error: sheet: x =") == 1
    assert "is bare" in done.err
