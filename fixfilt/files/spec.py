"""Spec files, and the one way in for a spec or a lock file."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from fixfilt.analysis.declared import check_declared_responses
from fixfilt.design.schema import lower_keys
from fixfilt.design.spec import Spec
from fixfilt.errors import InputError, located
from fixfilt.files.coefficients import read_coefficients
from fixfilt.files.lock import dump_lock, parse_lock
from fixfilt.files.text import read_text
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.limits import MAX_LOCK_BYTES, MAX_SPEC_BYTES
from fixfilt.fixed.names import is_module_name

_TYPOGRAPHY = str.maketrans("“”„‘’−\u00a0\u202f", '"""' + "''-  ", "\x1a\u200b\ufeff")


def _table(text: str) -> dict[str, Any]:
    if len(text) > MAX_SPEC_BYTES:
        raise InputError(f"is larger than {MAX_SPEC_BYTES >> 20} MiB. Is it the right file?")
    try:
        return lower_keys(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        # Word processors and mail programs put typographic marks in place of plain ones.
        plain = text.translate(_TYPOGRAPHY)
        if plain != text:
            return _table(plain)
        raise InputError(f"is not valid TOML: {error}. {_remedy(str(error), text)}") from None


def _remedy(error: str, text: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if re.fullmatch(r"\w+\s*=\s*[-+]?\d+,\d+\s*(?:#.*)?", line):
        return f"Write {line[:60]!r} with a decimal point, and no thousands separator."
    if re.fullmatch(r"\w+\s*=\s*(?:[A-Za-z]|\d+/)[\w./]*\s*(?:#.*)?", line):
        return f"In {line[:60]!r}, put the value in quotes, or write true or false in lower case."
    return f"Mend {line[:60]!r}." if line else "Mend that place."


def _stages_with_files(keys: dict[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    stages = keys.get("stage")
    if isinstance(stages, dict):
        stages = keys["stage"] = [stages]
    for index, table in enumerate(stages if isinstance(stages, list) else ()):
        if isinstance(table, dict) and "file" in map(str.lower, table):
            yield index, lower_keys(table)


def _with_file(stage: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A stage with the contents of its coefficient file in place of the file's name."""
    name = stage.pop("file")
    convention = stage.pop("convention", None)
    if str(stage.get("type")).strip().lower() != "biquad" or not isinstance(name, str):
        raise InputError('`file` takes a name in quotes, in a stage of type = "biquad". Mend that.')
    read = read_coefficients(folder / name, convention=convention)
    for key in read.keys() & stage.keys():
        if key != "post_shift" or read[key] != stage[key]:
            raise InputError(f"`{key}` is given both here and in {name}. Keep one.")
    return stage | read


def parse_spec(text: str, path: Path | None = None) -> Spec:
    """The spec in `text`. Its `path` gives the default name and the home of coefficient files.

    Without a path, no file is read.
    """
    keys = _table(text)
    if path is not None:
        keys.setdefault("name", default_name(path.stem))
        for index, stage in _stages_with_files(keys):
            with located(f"stage {index + 1}"):
                keys["stage"][index] = _with_file(stage, path.parent)
    return Spec(**keys)


def default_name(stem: str) -> str:
    """The module name for a spec file that states none."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", stem)[:90]
    return name if is_module_name(name) else f"filter_{name}"


def source_files(path: Path) -> list[Path]:
    """A spec or lock file that has been read, and the files that it names: all must survive."""
    text = read_text(path, MAX_LOCK_BYTES)
    stages = () if _is_lock(text) else _stages_with_files(_table(text))
    return [path, *(path.parent / str(stage["file"]) for _, stage in stages)]


def lock_bytes(datapath: Datapath, path: Path, source: Path) -> bytes:
    """What the lock file at `path` should hold, for a design that was read from `source`.

    If `source` is that very file, it stays as it is, even if another release wrote it.
    """
    if path.exists() and path.samefile(source) and _is_lock(read_text(source, MAX_LOCK_BYTES)):
        return source.read_bytes()
    return dump_lock(datapath).encode()


def _is_lock(text: str) -> bool:
    return text.lstrip().startswith("{")


def dump_spec(spec: Spec) -> str:
    """TOML in the usual layout, to which another `[[stage]]` can be added."""
    keys = spec.as_dict()
    tables = [("[[stage]]", stage) for stage in keys.pop("stage")]
    if "target" in keys:
        tables.append(("[target]", keys.pop("target")))
    return _lines(keys) + "".join(f"\n{header}\n{_lines(table)}" for header, table in tables)


def _lines(table: dict[str, Any]) -> str:
    # A list of numbers reads better on one line than tomli_w's line for each.
    return re.sub(r"\[\n[^][]*\]", _on_one_line, tomli_w.dumps(table))


def _on_one_line(match: re.Match[str]) -> str:
    return f"[{' '.join(match[0][1:-1].split()).removesuffix(',')}]"


def read_source(path: Path) -> Spec | Datapath:
    """A spec as it was written, or the design in a lock file."""
    text = read_text(path, MAX_LOCK_BYTES)
    with located(path):
        if not _is_lock(text):
            return parse_spec(text, path)
        datapath = parse_lock(text)
        check_declared_responses(datapath, "The file was edited or damaged: build it again.")
        return datapath


def read_spec(path: Path) -> Spec:
    """A spec, where a lock file will not do."""
    source = read_source(path)
    if isinstance(source, Datapath):
        raise InputError("is a lock file, which leaves nothing open. Give a spec.", (str(path),))
    return source


def read_datapath(path: Path) -> Datapath:
    """The resolved design of a spec or a lock file."""
    source = read_source(path)
    if isinstance(source, Datapath):
        return source
    from fixfilt.sizing.resolve import resolve

    with located(path):
        return resolve(source)
