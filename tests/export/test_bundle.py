import re
from pathlib import Path

import pytest

import fixfilt
from fixfilt.export.bundle import KINDS
from fixfilt.version import __version__

COMMENTS = {
    ".v": r"//.*|(?s:/\*.*?\*/)",
    ".sv": r"//.*",
    ".hex": r"//.*",
    ".c": r"(?s)/\*.*?\*/",
    ".h": r"(?s)/\*.*?\*/",
    ".vhd": r"--.*",
    ".core": r"#.*",
    ".coe": r"(?m)^;.*",
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_file_names_the_release_in_a_comment(kind):
    design = fixfilt.create(
        {"type": "fir", "taps": [0.25, 0.5, 0.125]}, sample_rate=48000, input="s16/15"
    )
    files = design.export(kind)
    assert files
    for name, text in files.items():
        comments = re.findall(COMMENTS[Path(name).suffix], text)
        assert any(f"fixfilt {__version__}" in comment for comment in comments), name
