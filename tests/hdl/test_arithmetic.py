"""The combinational quantizers, for every value of small operands."""

from itertools import product

from amaranth.hdl import Module, Signal
from amaranth.sim import Simulator

from fixfilt.fixed import rounding
from fixfilt.fixed.formats import Format
from fixfilt.hdl.arithmetic import handle_overflow, round_quotient, span_shape

SPANS = [(-1, 0), (0, 1), (-3, 0), (0, 13), (-9, 20)]


def tabulate(span, build):
    """For each value in `span`, each of the results that `build(m, operand)` lists."""
    m, operand, table = Module(), Signal(span_shape(span)), {}
    results = build(m, operand)

    async def bench(ctx):
        for value in range(span[0], span[1] + 1):
            ctx.set(operand, value)
            table[value] = [ctx.get(result) for result in results]

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    return table


def test_rounding_equals_its_definition():
    cases = list(product([1, 2, 4, 32], rounding.ROUNDINGS))
    for span in SPANS:
        table = tabulate(span, lambda m, x, s=span: [round_quotient(m, x, s, *c) for c in cases])
        assert table == {x: [rounding.divide(x, *case) for case in cases] for x in table}


def test_overflow_handling_equals_its_definition():
    formats = [Format(signed, word, 0) for signed in (False, True) for word in (1, 2, 4, 7)]
    cases = list(product(formats, rounding.OVERFLOWS))
    for span in SPANS:
        table = tabulate(
            span, lambda m, x, s=span: [handle_overflow(m, x, s, *case) for case in cases]
        )
        assert table == {x: [rounding.handle_overflow(x, *case) for case in cases] for x in table}
