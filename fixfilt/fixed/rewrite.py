"""Copies of a design with its blocks, equations or terms changed."""

from collections.abc import Callable, Container
from dataclasses import replace

from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format


def with_blocks(
    datapath: Datapath, change: Callable[[Block], Block], input: Format | None = None
) -> Datapath:
    """Each block changed, and given the format that now arrives. `input` replaces the design's."""
    arriving = input or datapath.input
    stages = []
    for stage in datapath.stages:
        steps = list(stage.steps)
        for index, step in enumerate(steps):
            if isinstance(step, Block):
                block = change(replace(step, input=arriving))
                steps[index] = block
                arriving = block.output
        stages.append(replace(stage, steps=tuple(steps)))
    return replace(datapath, input=input or datapath.input, stages=tuple(stages))


def with_equations(
    datapath: Datapath, change: Callable[[Equation], Equation], paths: frozenset[str] | None = None
) -> Datapath:
    """The equations at `paths` changed; by default, all."""

    def changed(block: Block) -> Block:
        equations = (
            change(eq) if paths is None or block.path(eq.name) in paths else eq
            for eq in block.equations
        )
        return replace(block, equations=tuple(equations))

    return with_blocks(datapath, changed)


def with_terms(
    datapath: Datapath, change: Callable[[Term], Term], paths: frozenset[str] | None = None
) -> Datapath:
    """Each term of the equations at `paths` changed; by default, of all."""

    def changed(equation: Equation) -> Equation:
        return replace(equation, terms=tuple(map(change, equation.terms)))

    return with_equations(datapath, changed, paths)


def with_ideal_coefficients(datapath: Datapath, numbers: Container[int]) -> Datapath:
    """The stages of these numbers, declared as if nothing were rounded. Their equations stay.

    So this is only for measuring the response.
    """
    stages = list(datapath.stages)
    for index, stage in enumerate(stages):
        if index + 1 in numbers:
            rates = tuple(replace(setting, quantized=setting.ideal) for setting in stage.rates)
            stages[index] = replace(stage, quantized=stage.ideal, rates=rates)
    return replace(datapath, stages=tuple(stages))
