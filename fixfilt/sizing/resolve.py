"""From a spec to a datapath: every choice that the spec leaves open, made and checked."""

from dataclasses import replace

from fixfilt.analysis.bounds.error import bounds
from fixfilt.design.spec import Spec
from fixfilt.errors import InputError, located
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import Block
from fixfilt.sizing.chain import ChainBuilder, StageBuilder
from fixfilt.sizing.coefficients.budget import build_within_tolerance
from fixfilt.sizing.signals.budget import Budget
from fixfilt.sizing.signals.fraction_bits import Fracs
from fixfilt.sizing.signals.integer_bits import narrowed, spare_bits
from fixfilt.structures.draft import AutoFormat, Draft
from fixfilt.text import upper_text

_RESTARTS = 3  # when the stages that are sized already leave too little for the rest


def _formats_chosen(part: StageBuilder, blocks: list[Block]) -> list[str]:
    lines = []
    for draft, block in zip(part.drafts, blocks, strict=True):
        names = (node.name for node in draft.nodes if isinstance(node.format, AutoFormat))
        if formats := ", ".join(f"{name} {block.formats[name]}" for name in names):
            lines.append(f"signals of {block.name}: {formats}")
    return lines


def _with_ranges(chain: ChainBuilder, fracs: Fracs) -> Datapath | StageBuilder:
    """The design; or the first part that had to be rebuilt once its input's format was known."""
    wide = chain.wide(fracs)
    unsized = any(isinstance(node.format, AutoFormat) for _, node in chain.nodes())
    nodes = bounds(wide, reference="quantized").nodes if unsized else {}
    stages: list[Stage] = []
    arriving, writable = wide.input, 0
    for part, stage in zip(chain.parts, wide.stages, strict=True):
        if part.fit(arriving):
            return part
        writable += part.writable
        blocks = {}
        with located(f"stage {part.number}"):
            for draft in part.drafts:
                blocks[draft.name] = narrowed(draft, arriving, nodes, spare_bits(writable))
                arriving = blocks[draft.name].output
        steps = tuple(blocks[s.name] if isinstance(s, Draft) else s for s in part.steps)
        choices = (*stage.choices, *_formats_chosen(part, [*blocks.values()]))
        stages.append(replace(stage, steps=steps, choices=choices))
    return replace(wide, stages=tuple(stages))


def _check(datapath: Datapath, allowed: float) -> None:
    """Hold a stated target against the bounds, which share nothing with the search's estimates."""
    found = bounds(datapath)
    if not found.safe:
        path = next((p for p in found.unless if p in found.nodes[p].unless), found.unless[0])
        node = found.nodes[path]
        needs = f"It needs {node.bits} bits: give it those" if node.bits else "Give it more bits"
        last = path == [*found.nodes][-1] and datapath.blocks[-1].equations[-1].overflow == "wrap"
        other = 'use overflow = "saturate"' if last else "leave its format out"
        problem = (
            f"{path} may overflow {node.format.describe()}, and then the error has no bound. "
            f"{needs}, or {other}."
        )
    elif found.error_lsb > allowed:
        problem = f"the best found is {upper_text(found.error_lsb)} LSB. Allow more than that."
    else:
        return
    raise InputError(f"max_error_lsb = {allowed:g} cannot be met: {problem}", ("[target]",))


def resolve(spec: Spec) -> Datapath:
    """Design every stage, and choose all that the spec leaves open.

    Some structures depend on their input's format, which depends on all the others' errors. So
    the chain is sized with guesses, then again from each stage whose guess was wrong.
    """
    chain, first, restarts = ChainBuilder(spec), 1, _RESTARTS
    decided: Fracs = {}
    build_within_tolerance(chain)
    if chain.target.reference == "ideal":
        Budget(chain, decided).lengthen_coefficients()
    while True:
        budget = Budget(chain, decided)
        if budget.quieten(first):
            continue
        fracs = budget.fractions(lenient=not restarts)
        if fracs is None:
            if not decided or not restarts:
                raise budget.refusal()
            first, decided, restarts = 1, {}, restarts - 1
            continue
        result = _with_ranges(chain, fracs)
        if isinstance(result, Datapath):
            break
        first = result.number
        earlier = (node for part, node in chain.nodes() if part.number < first)
        decided = {
            node.name: fracs[node.name] for node in earlier if isinstance(node.format, AutoFormat)
        }
    if chain.target.max_error_lsb is not None:
        _check(result, chain.target.max_error_lsb)
    return result
