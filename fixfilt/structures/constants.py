"""Multiplication by a constant that is already a binary fraction."""

from dataclasses import replace
from fractions import Fraction

from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.equations import Term
from fixfilt.structures.draft import EXACT, Node, narrowest


def constant_product(
    name: str, value: Fraction | int, sum_name: str, terms: tuple[Term, ...]
) -> tuple[tuple[Node, ...], tuple[Term, ...]]:
    """`value` times the sum of `terms`: the nodes to compute first, and the terms of the product.

    A power of two is only a shift, and one less than a power of two is two shifts. Any other
    value multiplies once. A sum that is not just shifted gets a node `sum_name`.
    """
    coefficient = narrowest(name, Fraction(value))
    size = abs(coefficient.code)
    if size == 1:
        return (), tuple(replace(term, scale=term.scale * value) for term in terms)
    before = (Node(sum_name, terms, EXACT),) if len(terms) > 1 else ()
    term = Term(sum_name) if before else terms[0]
    if is_power_of_two(size + 1):
        unit = term.scale * value / size
        return before, (replace(term, scale=unit * (size + 1)), replace(term, scale=-unit))
    return before, (replace(term, coefficient=coefficient),)
