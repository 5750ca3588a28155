import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from support.mpi import environment

from stixpetsc._cli.examples import copy_examples
from stixpetsc._errors import FileError

ROOT = Path(__file__).parents[1]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir", "--disable-pip-version-check"]


def run(*command, cwd=None, env=None):
    done = subprocess.run(command, cwd=cwd, env=environment(env), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(command, *args):
    run(sys.executable, "-m", "pip", command, *OFFLINE, *args)


def files_under(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the working tree, without its caches."""
    copy = tmp_path_factory.mktemp("source")
    for name in ("stixpetsc", "examples", "tests"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for path in [ROOT / "pyproject.toml", *ROOT.glob("README*")]:
        shutil.copy(path, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", "--wheel-dir", folder, source)
    return next(folder.glob("stixpetsc-*.whl"))


@pytest.fixture
def git_url(source):
    if shutil.which("git") is None:
        pytest.skip("git is not installed")
    # A hook's GIT_DIR would send these commands to the developer's own repository.
    env = {name: None for name in os.environ if name.startswith("GIT_")} | {"GIT_CONFIG_GLOBAL": os.devnull}
    for command in ("init", "add .", "-c user.name=test -c user.email= commit --message=test"):
        run("git", *command.split(), cwd=source, env=env)
    return f"git+{source.as_uri()}"


def test_the_wheel_holds_the_package_and_the_examples_alone(source, wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    package = {f"stixpetsc/{name}" for name in files_under(source / "stixpetsc")}
    examples = {f"stixpetsc/_examples/{name}" for name in files_under(source / "examples")}
    assert shipped == package | examples


@pytest.mark.parametrize("route", ["wheel", "git_url"])
def test_an_installed_copy_solves_an_example_outside_the_checkout(route, request, source, tmp_path):
    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    pip("install", "--no-compile", "--target", site, request.getfixturevalue(route))
    env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))}
    imported = run(sys.executable, "-c", "import stixpetsc; print(stixpetsc.__file__)", cwd=work, env=env)
    assert imported.startswith(str(site))

    command = site / "bin" / "stixpetsc"
    run(command, "examples", "mine", cwd=work, env=env)
    assert files_under(work / "mine") == files_under(source / "examples")
    small = ["--set", "grid.nx=5", "--set", "grid.harmonics=21"]
    report = json.loads(run(command, "run", "mine/case_a.toml", "--json", *small, cwd=work, env=env))
    assert report["converged"] is True


@pytest.mark.parametrize(("python", "allows_numpy_2"), [("3.11.2", False), ("3.12.3", False), ("3.13.5", True)])
def test_a_plain_install_keeps_the_distributions_petsc4py_working(python, allows_numpy_2):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    machine = {"python_full_version": python, "sys_platform": "linux"}
    needs = [
        need for need in map(Requirement, project["dependencies"]) if not need.marker or need.marker.evaluate(machine)
    ]
    assert not {need.name for need in needs} & {"petsc", "petsc4py", "mpi4py"}
    assert all("2.2.4" in need.specifier for need in needs if need.name == "numpy") == allows_numpy_2


def test_copying_again_keeps_the_users_files(tmp_path):
    folder = tmp_path / "new" / "folder"
    edited, linked, deleted, *_ = copy_examples(folder)
    assert (folder / "case_a.toml").read_bytes() == (ROOT / "examples" / "case_a.toml").read_bytes()
    edited.write_text("mine")
    linked.unlink()
    linked.symlink_to(tmp_path / "elsewhere")
    deleted.unlink()

    assert copy_examples(folder) == [deleted]
    assert edited.read_text() == "mine"
    assert not (tmp_path / "elsewhere").exists()


def test_copying_onto_a_file_is_refused(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(FileError, match="taken: a file is in the way"):
        copy_examples(tmp_path / "taken")
    assert (tmp_path / "taken").read_text() == "mine"


def test_a_full_disk_leaves_no_partial_example(tmp_path, monkeypatch):
    def no_space(path, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", no_space)
    with pytest.raises(FileError, match="No space left"):
        copy_examples(tmp_path)
    assert not files_under(tmp_path)
