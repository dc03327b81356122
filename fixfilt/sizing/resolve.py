"""From a spec to a datapath: every choice that the spec leaves open, made and checked.

Word lengths are chosen in three steps: the coefficients for the response (`coefficients/`), then
each signal's fraction bits for the output error, then its integer bits for its range (`signals/`).

The steps depend on each other. A CIC's registers follow from the format of its input, which follows
from the errors of all the stages, the CIC's among them. So each stage starts with a guess at its
input. When the real format changes a stage's equations, the stages before it keep their fraction
bits and the rest is sized again. That point only moves toward the output, so this ends. If the
stages that were kept leave the rest no room, sizing starts over with the better guesses, a limited
number of times. Nothing rests on the search being right: a stated error target is checked at the
end, against the proved bounds of the finished equations.
"""

import math
from dataclasses import replace

from fixfilt.analysis.bounds.error import bounds, holding_output
from fixfilt.analysis.declared import check_declared_responses
from fixfilt.design.spec import Spec
from fixfilt.errors import InputError, located
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import Block
from fixfilt.fixed.formats import Format
from fixfilt.sizing.chain import ChainBuilder, StageBuilder
from fixfilt.sizing.coefficients.budget import build_within_tolerance
from fixfilt.sizing.sections import cascade  # noqa: F401  It registers cascades with `realize`.
from fixfilt.sizing.signals.budget import ErrorBudget
from fixfilt.sizing.signals.fraction_bits import Fracs
from fixfilt.sizing.signals.integer_bits import sized_block, spare_bits
from fixfilt.structures.draft import AutoFormat, Draft
from fixfilt.text import upper_text

_RESTARTS = 3
_OUTPUT_ATTEMPTS = 6
_PDM_FRACTION_BITS = 23  # at most, of an automatic output


def resolve(spec: Spec) -> Datapath:
    """Design every stage, and choose all that the spec leaves open."""
    datapath = _with_automatic_output(spec) if spec.output == "auto" else _sized(spec)
    check_declared_responses(datapath, "Mend the `quantized` filter that its structure returns.")
    if datapath.target.max_error_lsb is not None:
        _check_error_target(datapath, datapath.target.max_error_lsb)
    return datapath


def _sized(spec: Spec) -> Datapath:
    chain = ChainBuilder(spec)
    build_within_tolerance(chain)
    if chain.target.reference == "ideal":
        ErrorBudget(chain, {}).lengthen_coefficients()
    return _size_signals(chain)


def _automatic_fraction_bits(spec: Spec) -> int:
    """Those of the input. One bit of PDM has none, so there they are what the averaging adds."""
    if not spec.pdm:
        return spec.input_format.frac
    ideals = [stage.prototype.ideal for stage in ChainBuilder(spec).stages]
    if not any(ideal.boxcars for ideal in ideals):
        return _PDM_FRACTION_BITS
    divisor = math.prod(ideal.gain.denominator for ideal in ideals)
    return min((divisor - 1).bit_length(), _PDM_FRACTION_BITS)


def _with_automatic_output(spec: Spec) -> Datapath:
    """The design whose output holds every result.

    The range depends a little on the output, through the coefficients and the rounding errors. So
    the design is sized again for the format that the last one needed, until that one holds it.
    """
    frac = _automatic_fraction_bits(spec)
    guess = spec.input_format
    output = Format(guess.signed, guess.word + frac - guess.frac, frac)
    for attempt in range(_OUTPUT_ATTEMPTS):
        datapath = _sized(spec.model_copy(update={"output": output}))
        needed = holding_output(datapath)
        if needed is None:
            break
        holds = output.min_code <= needed.min_code and needed.max_code <= output.max_code
        if needed == output or (holds and attempt):
            return datapath
        output = needed
    raise InputError(
        'output = "auto" cannot be chosen, as the range of the result has no known bound. '
        "State a format."
    )


def _size_signals(chain: ChainBuilder) -> Datapath:
    restarts_left = _RESTARTS
    first_open = 1  # The number of the first stage that may still change.
    decided: Fracs = {}  # The fraction bits of the stages before it.
    while True:
        budget = ErrorBudget(chain, decided)
        if budget.add_guard_bits(first_open):
            continue
        fracs = budget.fraction_bits(last_try=restarts_left == 0)
        if fracs is None:
            if not decided or restarts_left == 0:
                raise budget.refusal()
            restarts_left -= 1
            first_open = 1
            decided = {}
            continue
        result = _with_integer_bits(chain, fracs)
        if isinstance(result, Datapath):
            return result
        first_open = result.number
        decided = {
            node.name: fracs[node.name]
            for stage, node in chain.nodes()
            if stage.number < first_open and isinstance(node.format, AutoFormat)
        }


def _with_integer_bits(chain: ChainBuilder, fracs: Fracs) -> Datapath | StageBuilder:
    """The design; or the first stage that had to be rebuilt once its input's format was known."""
    widest = chain.widest(fracs)
    any_open = any(isinstance(node.format, AutoFormat) for _, node in chain.nodes())
    ranges = bounds(widest, reference="quantized").nodes if any_open else {}
    stages: list[Stage] = []
    arriving = widest.input
    writable_so_far = 0
    for builder, stage in zip(chain.stages, widest.stages, strict=True):
        if builder.take_input(arriving):
            return builder
        if builder.prototype.is_writable():
            writable_so_far += 1
        blocks = {}
        with located(f"stage {builder.number}"):
            for draft in builder.drafts:
                block = sized_block(draft, arriving, ranges, spare_bits(writable_so_far))
                blocks[draft.name] = block
                arriving = block.output
        steps = tuple(blocks[s.name] if isinstance(s, Draft) else s for s in builder.steps)
        choices = (*stage.choices, *_describe_formats(builder.drafts, [*blocks.values()]))
        stages.append(replace(stage, steps=steps, choices=choices))
    return replace(widest, stages=tuple(stages))


def _describe_formats(drafts: list[Draft], blocks: list[Block]) -> list[str]:
    lines = []
    for draft, block in zip(drafts, blocks, strict=True):
        names = (node.name for node in draft.nodes if isinstance(node.format, AutoFormat))
        if formats := ", ".join(f"{name} {block.formats[name]}" for name in names):
            lines.append(f"signals of {block.name}: {formats}")
    return lines


def _check_error_target(datapath: Datapath, allowed: float) -> None:
    """Refuse the design unless its proved bounds meet the stated `max_error_lsb`."""
    found = bounds(datapath)
    if not found.safe:
        path = next((p for p in found.unless if p in found.nodes[p].unless), found.unless[0])
        node = found.nodes[path]
        needs = f"It needs {node.bits} bits: give it those" if node.bits else "Give it more bits"
        is_output = path == [*found.nodes][-1]
        output_wraps = is_output and datapath.blocks[-1].equations[-1].overflow == "wrap"
        other = 'use overflow = "saturate"' if output_wraps else "leave its format out"
        problem = (
            f"{path} may overflow {node.format.describe()}, and then the error has no bound. "
            f"{needs}, or {other}."
        )
    elif found.error_lsb > allowed:
        problem = f"the best found is {upper_text(found.error_lsb)} LSB. Allow more than that."
    else:
        return
    raise InputError(f"max_error_lsb = {allowed:g} cannot be met: {problem}", ("[target]",))
