"""Stand-ins for outside tools, to put in front of the real ones on PATH."""

import os
import shlex
import shutil

import pytest

FAILS = 'echo "$0: cannot open shared object file" >&2; exit 127'
SAYS_SOMETHING_ELSE = "echo Thank you for choosing this tool"


@pytest.fixture
def fake_tool(tmp_path, monkeypatch):
    """`fake_tool(name, script)` puts a shell script on PATH. In it, `$real` is the true tool."""
    folder = tmp_path / "fake tools"
    folder.mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{path}")
    monkeypatch.setenv("FIXFILT_CACHE", str(tmp_path / "cache"))

    def install(name, script):
        real = shlex.quote(shutil.which(name, path=path) or "false")
        (folder / name).write_text(f"#!/bin/sh\nreal={real}\n{script}\n")
        (folder / name).chmod(0o755)
        return folder / name

    return install
