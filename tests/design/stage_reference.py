"""Writes what editors show of a stage's keys, from the stage's fields.

Run `python -m tests.design.stage_reference` after adding or changing a key. It rewrites the `Args`
section of each stage's docstring, and `fixfilt/stages.pyi`. That stub is needed because a field has
the type of its parsed value (`Format`), and the constructor takes more (`Format | str`).
"""

import inspect
import json
import re
import subprocess
import sys
import textwrap
from fractions import Fraction
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from fixfilt import Format, stages
from fixfilt.design.fields import span_of
from fixfilt.design.schema import choices_of
from fixfilt.fixed.rounding import Overflow, Rounding

STUB = Path(stages.__file__).with_suffix(".pyi")
STAGES = [getattr(stages, name) for name in stages.__all__]

ACCEPTED = {
    int: "Number",
    float: "Number",
    Fraction: "Number",
    complex: "ComplexNumber",
    bool: "Flag",
    Format: "Format | str",
    NoneType: "None",
    Rounding: "Rounding",
    Overflow: "Overflow",
}
"""What a constructor takes for a field of each type."""

NESTED = "Iterable[Number] | Iterable[Iterable[Number]] | None"
ONE_OR_MORE = "Number | Iterable[Number] | None"
RESHAPED = {
    stages.Biquad: dict.fromkeys(["sos", "cmsis_q15", "cmsis_q31", "cmsis_f32"], NESTED)
    | dict.fromkeys(["gains", "b", "a"], ONE_OR_MORE),
    stages.CicDecimator: {"rates": "Iterable[Number] | str | None"},
    stages.CicInterpolator: {"rates": "Iterable[Number] | str | None"},
}
"""The keys whose validators take other shapes than the field's."""

HEADER = """\
# Written by `python -m tests.design.stage_reference`. Do not edit.
# A field has the type of its parsed value. These constructors have the types that may be given.

from collections.abc import Iterable
from typing import Literal

from fixfilt.arguments import ComplexNumber, Flag, Number, NumberPair
from fixfilt.design.filters import {modules}
from fixfilt.fixed.formats import Format
from fixfilt.fixed.rounding import Overflow, Rounding
"""


def accepted(annotation):
    origin = get_origin(annotation)
    inner = get_args(annotation)
    if origin is Annotated:
        return accepted(inner[0])
    if origin in (Union, UnionType):
        return " | ".join(map(accepted, inner))
    if origin is tuple:
        return f"Iterable[{accepted(inner[0])}]" if inner[-1] is ... else "NumberPair"
    if origin is Literal and annotation not in ACCEPTED:
        return f"Literal{json.dumps(inner)}"
    return ACCEPTED[annotation]


def python_text(value):
    return json.dumps(value) if isinstance(value, str) else repr(value)


def module_of(stage):
    return stage.__module__.rpartition(".")[2]


def declaration(stage):
    parameters = ""
    for key, parameter in inspect.signature(stage).parameters.items():
        annotation = stage.model_fields[key].annotation
        parameters += f"{key}: {RESHAPED.get(stage, {}).get(key) or accepted(annotation)}"
        if parameter.default is not parameter.empty:
            parameters += f" = {python_text(parameter.default)}"
        parameters += ", "
    return (
        f"class {stage.__name__}({module_of(stage)}.{stage.__name__}):\n"
        f"    def __init__(self, *, {parameters}) -> None: ...\n"
    )


def stub():
    header = HEADER.format(modules=", ".join(sorted({module_of(stage) for stage in STAGES})))
    text = "\n".join([header, *map(declaration, STAGES)])
    for step in (["check", "--select", "I", "--fix", "--quiet"], ["format"]):
        command = [sys.executable, "-m", "ruff", *step, "--stdin-filename", STUB]
        done = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True)
        text = done.stdout
    return text


def described(field):
    """A key's meaning, its choices or range, and its default."""
    meaning, _, default = field.description.partition("; default: ")
    if re.match(r"a |[a-z]{2,}\b", meaning):  # A word, and not a symbol such as b0 or k.
        meaning = meaning[0].upper() + meaning[1:]
    sentences = [meaning]
    if len(choices := choices_of(field.annotation)) > 1:
        sentences.append(f"One of {', '.join(map(python_text, choices))}")
    span = span_of(field)
    if span is not None and span.low == 1 and not span.unit:  # A count.
        sentences.append(f"From {span.low} to {span.high}")
    if field.is_required():
        sentences.append("Required")
    elif default or field.default is not None:
        sentences.append(f"Default: {default or python_text(field.default)}")
    return ". ".join(sentences) + "."


def arguments(stage):
    """The `Args` section of the stage's docstring, as it stands in the source."""
    lines = ["    Args:"]
    for key in inspect.signature(stage).parameters:
        entry = f"        {key}: {described(stage.model_fields[key])}"
        lines += textwrap.wrap(entry, 100, subsequent_indent=" " * 12, break_on_hyphens=False)
    return "\n".join(lines) + "\n"


def sources():
    """Each file that this module writes to, with the text that it should have."""
    texts = {STUB: stub()}
    for stage in STAGES:
        path = Path(inspect.getfile(stage))
        text = texts.get(path) or path.read_text(encoding="utf-8")
        start = text.index("    Args:\n", text.index(f"\nclass {stage.__name__}("))
        end = text.index("\n    Example:\n", start)
        texts[path] = text[:start] + arguments(stage) + text[end:]
    return texts


if __name__ == "__main__":
    for path, text in sources().items():
        path.write_text(text, encoding="utf-8")
