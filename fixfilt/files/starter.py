"""The starter spec: each stage's example, with its other keys in comments."""

import json
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from fixfilt.design.catalogue import EXAMPLES, stage_type
from fixfilt.design.schema import choices_of
from fixfilt.design.sos import CascadeSpec
from fixfilt.design.stage import DesignContext, StageSpec
from fixfilt.files.spec import default_name
from fixfilt.version import __version__

_TOP = """\
# A spec, written by fixfilt {release}.
# What you specify is obeyed to the bit; what you leave out is chosen for you.
version = 1
{name:26} # the Verilog module
{rate:26} # Hz, at the input
input = "s16/15"           # signed, 16 bits, 15 of them fractional: -1 to 0.99997
# output = "s16/15"        # default: as the input
# rounding = "half_even"   # floor, ceil, trunc, half_up, half_down, half_away, half_zero
# overflow = "saturate"    # wrap, symmetric
# channels = 1
"""
_TARGET = """
[target]
# max_error_lsb = 1.0      # the worst case at the output, for any input
# reference = "quantized"  # "ideal" counts the coefficients' error too
# clock = 100e6            # Hz; with spare clocks, stages can share one multiplier
# architecture = "auto"    # parallel, serial
"""


def _stage(kind: type[StageSpec], keys: dict[str, Any]) -> str:
    def line(start: str, key: str) -> str:
        field = kind.model_fields[key]
        parts = (field.description, " | ".join(choices_of(field.annotation)))
        return f"{start:26} # {': '.join(filter(None, parts))}".rstrip(" #")

    stated = [line(f"{key} = {json.dumps(value)}", key) for key, value in keys.items()]
    others = [key for key in kind.model_fields if key not in {*keys, *StageSpec.model_fields}]
    others.sort(key=lambda key: key in CascadeSpec.model_fields)
    lines = [f'type = "{kind.type}"', *stated, *(line(f"# {key} =", key) for key in others)]
    return "\n[[stage]]\n" + "\n".join(lines) + "\n"


def starter(stem: str, types: Sequence[str]) -> str:
    """A spec for a chain of these stage types that builds as it is."""
    stages = []
    ratios = [Fraction(1)]
    for name in types:
        kind = stage_type(name)
        stages.append(_stage(kind, dict(EXAMPLES[kind])))
        ideal = kind(**EXAMPLES[kind]).prototype(DesignContext(Fraction(48000))).ideal
        ratios.append(ratios[-1] * ideal.up / ideal.down)
    rate = math.ceil(48000 / min(ratios))  # The examples are made for 48 kHz.
    top = _TOP.format(
        release=__version__, name=f'name = "{default_name(stem)}"', rate=f"sample_rate = {rate:_}"
    )
    return top + "".join(stages) + _TARGET
