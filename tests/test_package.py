"""The package as it is installed and imported."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import fixfilt
from tests.support import needs

ROOT = Path(__file__).parents[1]


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(run.stderr.split())


def test_help_imports_nothing_heavy():
    loaded = modules_after("from fixfilt.cli import main; main(['--help'])")
    assert "fixfilt.cli.build" in loaded
    assert not loaded & {"scipy", "bokeh", "amaranth", "llvmlite"}


def test_modelling_never_imports_amaranth():
    spec = str(ROOT / "hdl/sensor.toml")
    loaded = modules_after(f"import fixfilt; fixfilt.load({spec!r}).run([0.5])")
    assert "llvmlite" in loaded and not loaded & {"amaranth", "bokeh"}


def test_importing_the_package_loads_nothing_heavy():
    loaded = modules_after("import fixfilt")
    assert "fixfilt.api" in loaded
    assert not loaded & {"pydantic", "scipy", "bokeh", "amaranth", "llvmlite", "fxpmath"}


def test_every_public_name_loads():
    assert all(getattr(fixfilt, name) for name in fixfilt.__all__)
    assert not hasattr(fixfilt, "no_such_thing")


@pytest.mark.slow
@needs("git")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_builds_from_another_folder(tmp_path, source):
    """With no simulator on PATH, as for someone who has only Python."""

    def run(*command, **keys):
        done = subprocess.run(command, capture_output=True, text=True, **{"cwd": tmp_path} | keys)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(ROOT / "fixfilt", project / "fixfilt", ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", "dist", project)
        (requirement,) = (tmp_path / "dist").iterdir()
    else:
        git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
            run(*git, *step)
        requirement = f"git+{project.as_uri()}"
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--target", site]
    run(sys.executable, "-m", "pip", "install", *options, requirement)
    sources = {path.relative_to(project) for path in (project / "fixfilt").rglob("*.*")}
    shutil.rmtree(project)
    assert all((site / path).exists() for path in sources)

    # -S leaves out the editable install; the dependencies come from the path.
    paths = os.pathsep.join([str(site), *map(sysconfig.get_path, ("purelib", "platlib"))])
    env = os.environ | {"PYTHONPATH": paths, "PATH": ""}
    command = [sys.executable, "-S", site / "bin/fixfilt"]
    run(*command, "new", "mine", "--type", "cic_decimator", "--type", "lowpass", env=env)
    printed = run(*command, "build", "mine.toml", "--effort", "quick", env=env)
    assert "PASS" in printed and "Amaranth" in printed
    assert "module mine" in (tmp_path / "build/mine.v").read_text()
