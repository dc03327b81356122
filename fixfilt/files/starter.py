"""The starter spec: each stage's example, with its other keys in comments."""

import json
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from fixfilt.design.catalogue import EXAMPLES, stage_type
from fixfilt.design.filters.compensator import CicCompensator, neighbouring_cic
from fixfilt.design.schema import choices_of
from fixfilt.design.sos import CascadeSpec
from fixfilt.design.stage import DesignContext, StageSpec
from fixfilt.files.spec import default_name
from fixfilt.version import __version__

_EXAMPLE_RATE = 48000  # that the examples are made for
_TOP = """\
# A spec, written by fixfilt {release}.
# What you specify is obeyed to the bit; what you leave out is chosen for you.
version = 1
{name:26} # the Verilog module
{rate:26} # Hz, at the input
input = "s16/15"           # signed, 16 bits, 15 of them fractional: -1 to 0.99997
# output = "s16/15"        # default: as the input; "auto" holds every result
# rounding = "half_even"   # floor, ceil, trunc, half_up, half_down, half_away, half_zero
# overflow = "saturate"    # wrap, symmetric
# channels = 1
"""
_TARGET = """
[target]                   # What you state here is checked: `build` fails if it is missed.
# passband = 4_000         # Hz, for the whole chain; two edges for a band
# stopband = 12_000        # default, where the rate changes: the passband's aliases and images
# ripple_db = 1.0          # peak to peak
# attenuation_db = 40
# max_delay = 1e-3         # seconds: the latency and the group delay together
# max_latency = 20         # clocks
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


def _example_keys(kinds: Sequence[type[StageSpec]], index: int) -> dict[str, Any]:
    """A compensator that has its CIC in the chain names none, so that it follows that stage."""
    examples = tuple(kind(**EXAMPLES[kind]) for kind in kinds)
    context = DesignContext(Fraction(_EXAMPLE_RATE), examples[:index], examples[index + 1 :])
    if kinds[index] is CicCompensator and neighbouring_cic(context):
        return {}
    return dict(EXAMPLES[kinds[index]])


def starter(stem: str, types: Sequence[str]) -> str:
    """A spec for a chain of these stage types that builds as it is."""
    kinds = [stage_type(name) for name in types]
    ratios = [Fraction(1)]
    for kind in kinds:
        ideal = kind(**EXAMPLES[kind]).prototype(DesignContext(Fraction(_EXAMPLE_RATE))).ideal
        ratios.append(ratios[-1] * ideal.up / ideal.down)
    rate = math.ceil(_EXAMPLE_RATE / min(ratios))
    top = _TOP.format(
        release=__version__, name=f'name = "{default_name(stem)}"', rate=f"sample_rate = {rate:_}"
    )
    stages = (_stage(kind, _example_keys(kinds, index)) for index, kind in enumerate(kinds))
    return top + "".join(stages) + _TARGET
