import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.mpi import environment

import stixpetsc as sp
from stixpetsc._results import atomic, storage
from stixpetsc._results.atomic import atomic_write, check_writable

SAMPLE = Path(__file__).parents[1] / "data" / "result_v1.h5"


def write(path, text, **options):
    with atomic_write(path, **options) as partial:
        partial.write_text(text)


def refuse(code):
    def call(*_):
        raise OSError(code, os.strerror(code))

    return call


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", refuse(errno.EPERM))
    write(tmp_path / "other", "fine")
    with pytest.raises(sp.FileError, match="exists already"), atomic_write(tmp_path / "r"):
        (tmp_path / "r").write_text("theirs")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"other": "fine", "r": "theirs"}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write(tmp_path / "r", "old")
    with pytest.raises(sp.FileError, match="disk is full"), atomic_write(tmp_path / "r", overwrite=True):
        refuse(errno.ENOSPC)()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_modes_links_and_long_names(tmp_path):
    target, link = tmp_path / ("é" * 125 + ".h5"), tmp_path / "link"
    link.symlink_to(target.name)
    previous = os.umask(0o027)
    try:
        write(link, "first")
    finally:
        os.umask(previous)
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    target.chmod(0o600)
    write(link, "second", overwrite=True)
    assert link.is_symlink() and target.read_text() == "second" and stat.S_IMODE(target.stat().st_mode) == 0o600
    os.mkfifo(tmp_path / "pipe")
    for attempt in (lambda path: check_writable(path, overwrite=True), sp.load_result):
        with pytest.raises(sp.FileError, match="not a regular file"):
            attempt(tmp_path / "pipe")


def test_only_abandoned_partial_files_are_removed(tmp_path, monkeypatch):
    with atomic_write(tmp_path / "r", overwrite=True) as live:
        write(tmp_path / "r", "rival")
        assert live.exists()
    live.touch()
    with monkeypatch.context() as patch:
        patch.setattr(atomic.fcntl, "flock", refuse(errno.ENOSYS))
        check_writable(tmp_path / "r", overwrite=True)
        assert live.exists()
        os.utime(live, (0, 0))
        check_writable(tmp_path / "r", overwrite=True)
        assert not live.exists()


LIMITED = """
import os, resource, sys, numpy as np, dataclasses, stixpetsc as sp
from stixpetsc._results.currents import Currents
small = sp.load_result(sys.argv[1])
mesh = small._currents.mesh
currents = Currents(mesh, np.arange(-5000, 5001), np.ones((10001, mesh.unknowns), complex))
case = small.case.with_values({"grid.harmonics": 10001})
large = dataclasses.replace(small, case=case, _read_currents=lambda: currents)
large.save("r.h5")
size = os.path.getsize("r.h5")
for limit in [0, *np.geomspace(100, size - 1, 12).astype(int).tolist()]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        large.save("r.h5", overwrite=True)
    except sp.FileError as error:
        print(error)
os.chmod(".", 0o555)
if os.getuid() == 0:
    os.setuid(65534)
try:
    small.save("other.h5")
except sp.FileError as error:
    print(error)
"""


def test_a_full_disk_at_any_point_and_a_closed_folder_are_clear_errors(tmp_path):
    command = [sys.executable, "-c", LIMITED, SAMPLE]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True, timeout=90)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("limit on file size") == 13 and done.stdout.count("no permission") == 1
    assert os.listdir(tmp_path) == ["r.h5"]  # noqa: PTH208
    storage.verify_checksums(tmp_path / "r.h5")


def test_no_damage_goes_unnoticed(tmp_path, capfd):
    content, whole, path = SAMPLE.read_bytes(), sp.load_result(SAMPLE), tmp_path / "r.h5"
    for length in (1, 8, 47, 1000, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(sp.FileError, match=r"truncated|damaged"):
            sp.load_result(path)
    noticed = 0
    for position in np.random.default_rng(0).integers(len(content), size=150):
        path.write_bytes(content[:position] + bytes([content[position] ^ 0x10]) + content[position + 1 :])
        try:
            loaded = sp.load_result(path)
            values = loaded._currents.values
        except sp.FileError:
            noticed += 1
        else:  # The byte was padding, or a label for xarray.
            assert loaded.to_dict() == whole.to_dict() and loaded.case == whole.case
            assert np.array_equal(values, whole._currents.values)
            assert np.array_equal(loaded.residual_history, whole.residual_history)
    assert noticed > 50 and capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 2), "version 2.*Upgrade"),
        (lambda file: file.attrs.pop("format"), "not one that stixpetsc wrote"),
        (lambda file: storage.write_text(file, "format", "sweep"), "a sweep file, but a result"),
        (lambda file: file.pop("order_power"), "damaged"),
        (lambda file: storage.write_text(file, "case", "{}"), "checksum"),
        (lambda file: storage.write_json(file, "case", {"wave": {"frequency": "__import__('os')"}}), "cannot use"),
        (lambda file: storage.write_json(file, "case", 5), "cannot use|damaged"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, edit, message):
    (tmp_path / "r.h5").write_bytes(SAMPLE.read_bytes())
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        edit(file)
    with pytest.raises(sp.FileError, match=message):
        sp.load_result(tmp_path / "r.h5")
