"""Modules and ports from Verilator's syntax tree, which is XML in old versions and JSON in new."""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from fixfilt.hdl.ports import Port
from fixfilt.verify.simulators.hierarchy import Hierarchy, TopModule

_DEEPEST_TREE = 20_000
_NOT_BITS = {"real", "string", "chandle", "event"}


@dataclass(frozen=True)
class _DataType:
    """A node of the type table, in terms that both formats share."""

    kind: str
    """The node's name in lower case, or the keyword of a basic type that is no vector of bits."""
    size: int
    """The bits of a basic type, or the elements of an array."""
    parts: list[str]
    """The ids of the type that it refers to, or of its members."""


def _width(types: Mapping[str, _DataType], key: str) -> int | None:
    """The bits in a packed type. None for others, which the bench cannot connect."""
    node = types[key]
    if node.kind == "basicdtype":
        return node.size
    if node.kind in _NOT_BITS or node.kind == "unpackarraydtype":
        return None
    widths = [width for part in node.parts if (width := _width(types, part))]
    if not node.parts:
        raise ValueError(f"a port has the unknown type {node.kind}")
    if len(widths) < len(node.parts):
        return None
    if node.kind == "structdtype":
        return sum(widths)
    if node.kind == "uniondtype":
        return max(widths)
    if node.kind == "packarraydtype":
        return node.size * widths[0]
    if node.kind in ("refdtype", "enumdtype", "memberdtype", "paramtypedtype", "constdtype"):
        return widths[0]
    raise ValueError(f"a port has the unknown type {node.kind}")


def _ports(types: Mapping[str, _DataType], variables: list[tuple[str, str, str]]) -> list[Port]:
    """`variables` has the name, the direction and the type's id of each."""
    ports = []
    for name, direction, key in variables:
        if direction in ("input", "output") and (width := _width(types, key)):
            ports.append(Port(name, "input" if direction == "input" else "output", width))
    return ports


def _length(left: int, right: int) -> int:
    return abs(left - right) + 1


def _parse_json(text: str) -> dict[str, Any]:
    """A long chain of `else if` or `?:` nests deeper than Python allows by default."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST_TREE))
    try:
        # Some versions escape the bytes of the design's strings in octal, which JSON lacks.
        return json.loads(re.sub(r"(\\\\)|\\[0-7]", lambda escape: escape[1] or "?", text))
    except RecursionError:
        raise ValueError("an expression is nested too deeply") from None
    finally:
        sys.setrecursionlimit(limit)


def _json_nodes(node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        for value in node.values():
            if isinstance(value, list):
                pending += value


def _json_type(node: dict[str, Any]) -> _DataType:
    kind = node["keyword"] if node.get("keyword") in _NOT_BITS else node["type"].lower()
    size = 1
    if kind in ("basicdtype", "packarraydtype"):
        bounds = node.get("range", "0:0") if kind == "basicdtype" else node["declRange"]
        left, right = bounds.strip("[]").split(":")
        size = _length(int(left), int(right))
    parts = [member["addr"] for member in node.get("membersp", [])]
    if not parts and "refDTypep" in node:
        parts = [node["refDTypep"]]
    if not parts and kind == "paramtypedtype":
        parts = [node["dtypep"]]
    return _DataType(kind, size, parts)


def read_json(text: str) -> Hierarchy:
    """Read the output of `--json-only`."""
    netlist = _parse_json(text)
    nodes = list(_json_nodes(netlist))
    types = {node["addr"]: _json_type(node) for node in nodes if node["type"].endswith("DTYPE")}
    instantiated = {node["modp"] for node in nodes if node["type"] == "CELL"}
    modules = [node for node in netlist["modulesp"] if node["type"] == "MODULE"]
    tops = {}
    for module in modules:
        if module["addr"] not in instantiated:
            variables = [node for node in module.get("stmtsp", []) if node["type"] == "VAR"]
            declared = [(var["name"], var["direction"].lower(), var["dtypep"]) for var in variables]
            parameters = [var["name"] for var in variables if var["varType"] == "GPARAM"]
            tops[module["name"]] = TopModule(_ports(types, declared), parameters)
    return Hierarchy(tops, {module["origName"] for module in modules} | set(tops))


def _xml_integer(const: ElementTree.Element) -> int:
    """The value of a bound such as 32'sh1f, which is in two's complement."""
    if not (literal := re.fullmatch(r"(\d+)'s?h([0-9a-f]+)", const.attrib["name"])):
        raise ValueError(f"{const.attrib['name']} is no bound of an array")
    value = int(literal[2], 16)
    return value - (1 << 32) if value >= (1 << 31) else value


def _xml_type(node: ElementTree.Element) -> _DataType:
    kind = node.tag
    size = 1
    if kind == "basicdtype":
        size = _length(int(node.get("left", 0)), int(node.get("right", 0)))
        if node.attrib["name"] in _NOT_BITS:
            kind = node.attrib["name"]
    elif kind == "packarraydtype":
        left, right = node.findall("range/const")
        size = _length(_xml_integer(left), _xml_integer(right))
    parts = [member.attrib["id"] for member in node.findall("memberdtype")]
    if "sub_dtype_id" in node.attrib:
        parts = [node.attrib["sub_dtype_id"]]
    return _DataType(kind, size, parts)


def read_xml(text: str) -> Hierarchy:
    """Read the output of `--xml-only`."""
    # The design's strings may hold characters that XML has no reference for. None is needed.
    root = ElementTree.fromstring(re.sub(r"&#-?\d+;", "?", text))
    nodes = [node for node in root.iter() if node.tag.endswith("dtype") and "id" in node.attrib]
    types = {node.attrib["id"]: _xml_type(node) for node in nodes}
    instantiated = {node.attrib["defName"] for node in root.iter("instance")}
    modules = root.findall("netlist/module")
    tops = {}
    for module in modules:
        if module.attrib["name"] not in instantiated:
            variables = [node.attrib for node in module.findall("var")]
            declared = [(var["name"], var.get("dir", ""), var["dtype_id"]) for var in variables]
            parameters = [var["name"] for var in variables if "param" in var]
            tops[module.attrib["name"]] = TopModule(_ports(types, declared), parameters)
    return Hierarchy(tops, {module.attrib["origName"] for module in modules} | set(tops))
