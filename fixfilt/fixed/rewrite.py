"""Copies of a design with its blocks, equations or terms changed."""

from collections.abc import Callable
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
