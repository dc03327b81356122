"""Every example in the README and the manual runs, and every link leads somewhere.

A `toml` or `verilog` block whose first line is a comment with a file name is saved as that file.
`python` blocks run in order. Each `fixfilt` line of an `sh` block must exit with 0, or as its
comment `# exits N` says. Each page has an empty folder with a copy of `hdl/`.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.manual import BLOCK, PAGES, ROOT, blocks

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.mark.slow
@each_page
def test_examples(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "hdl", tmp_path / "hdl")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "example"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, f"an example in {page.name}", "exec"), namespace)
        elif named := re.match(r"(?:#|//) ([\w./-]+\.\w+)\n", text):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(text)
        elif language == "sh":
            for line in re.findall(r"(?m)^fixfilt .*", text.replace("\\\n", " ")):
                words = shlex.split(line, comments=True)[1:]
                if words[0] == "explore":  # It serves until stopped, and has tests of its own.
                    words.append("--help")
                finished, stated = cli(*words), re.search(r"# exits (\d)", line)
                assert finished.status == int(stated[1] if stated else 0), (line, finished)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text()))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
