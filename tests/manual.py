"""The manual's pages and the package's docstrings, for the tests that run or check examples."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("hdl/**/*.md"))]
BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```$")


def blocks(page):
    """The language and text of each code block."""
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def docstring_examples():
    """Every docstring in the package that has an example, by a name such as `api.Design.run`."""
    found = {}

    def search(node, name):
        if ">>>" in (docstring := ast.get_docstring(node) or ""):
            found[name] = docstring
        for child in node.body:
            if isinstance(child, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
                search(child, f"{name}.{child.name}")

    for path in sorted((ROOT / "fixfilt").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT / "fixfilt").with_suffix("").parts)
        search(ast.parse(path.read_text(encoding="utf-8")), module)
    return found
