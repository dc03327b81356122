"""What equations cost in hardware, in units of one flip-flop or one bit of an adder."""

from collections import Counter
from collections.abc import Iterable, Mapping

from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.device import ECP5
from fixfilt.fixed.equations import INPUT, Block, Coefficient, Equation
from fixfilt.structures.draft import Node


def _adders(coefficient: Coefficient, dsp_width: int) -> float:
    """For each bit of the operand. A third of a constant's signed digits are not zero."""
    word = coefficient.format.word
    return (word - 1) / (2 if coefficient.varies else 3) * (2 if word > dsp_width else 1)


def _products(nodes: Iterable[Node | Equation]) -> list[tuple[Coefficient, str, int]]:
    terms = (term for node in nodes for term in node.terms if term.constant_factor)
    return [*dict.fromkeys((t.coefficient, t.signal, t.delay) for t in terms if t.coefficient)]


def bit_costs(nodes: tuple[Node | Equation, ...], dsp_width: int) -> dict[str, float]:
    """What one more bit of each signal costs in the delays, adders and products that read it."""
    depths: Counter[str] = Counter()
    costs: dict[str, float] = {}
    for node in nodes:
        adders = 1 if len(node.terms) > 1 else 0
        for term in node.terms:
            if term.constant_factor:
                depths[term.signal] = max(depths[term.signal], term.delay)
                costs[term.signal] = costs.get(term.signal, 0.0) + adders
    for coefficient, signal, _ in _products(nodes):
        costs[signal] += _adders(coefficient, dsp_width)
    return {signal: cost + depths[signal] for signal, cost in costs.items()}


def cost(nodes: tuple[Node | Equation, ...], words: Mapping[str, float], dsp_width: int) -> float:
    """Of one block, given the word length of each signal."""
    bits = sum(each * words[signal] for signal, each in bit_costs(nodes, dsp_width).items())
    return bits + ECP5.product_cells * len(_products(nodes))


def state_bits(datapath: Datapath) -> int:
    """The bits of one channel's delays. A signal that two blocks delay counts once."""
    total = 0
    shared = 0  # How many past samples of its input a block gets from the block before.
    for step in datapath.steps:
        if not isinstance(step, Block):
            shared = 0
            continue
        depths = {**step.depths, INPUT: max(0, step.depths[INPUT] - shared)}
        total += sum(depth * step.formats[name].word for name, depth in depths.items())
        shared = depths[step.equations[-1].name]
    return total


def coefficient_bits(datapath: Datapath) -> int:
    """The bits of all named coefficients. A shift has none."""
    return sum(c.format.word for block in datapath.blocks for c in block.coefficients.values())
