"""Rules that keep the source readable. `lint-imports` holds the layers."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import fixfilt

PACKAGE = Path(fixfilt.__file__).parent
MODULES = {
    str(path.relative_to(PACKAGE)): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")
}


def type_names(module):
    """Its classes and type aliases. An alias that keeps a released name importable is not one."""
    for node in module.body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign) and not isinstance(node.value, ast.Name | ast.Call):
            name = getattr(node.targets[0], "id", "")
            if re.match(r"_?[A-Z][a-z]", name):
                yield name


def test_a_class_name_means_one_thing():
    homes = defaultdict(list)
    for path, module in MODULES.items():
        for name in type_names(module):
            homes[name.lstrip("_")].append(path)
    assert homes["Datapath"] == ["fixed/datapath.py"]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def is_condition(node):
    if isinstance(node, ast.Call):
        return getattr(node.func, "id", None) in ("bool", "any", "all", "isinstance")
    return isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), ast.Not)


def multiplied_conditions(module):
    return [
        ast.unparse(node)
        for node in ast.walk(module)
        if isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult)
        and (is_condition(node.left) or is_condition(node.right))
    ]


def test_nothing_is_multiplied_by_a_condition():
    assert multiplied_conditions(ast.parse("a + [x] * bool(y)")) == ["[x] * bool(y)"]
    found = {path: multiplied_conditions(module) for path, module in MODULES.items()}
    assert {path: products for path, products in found.items() if products} == {}


def test_the_map_of_the_source_names_files_that_exist():
    page = (PACKAGE.parent / "docs/architecture.md").read_text()
    named = set(re.findall(r"`((?:[a-z_]+/)+[a-z_0-9]+\.py)`", page))
    assert len(named) > 5
    missing = [n for n in named if not (PACKAGE / n).exists() and not (PACKAGE.parent / n).exists()]
    assert missing == []
    layers = (path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists())
    assert [layer for layer in layers if f"| `{layer}/`" not in page] == []
