"""Ranges of sums of products, against trying every value."""

import math
import random
from itertools import product

from fixfilt.fixed.equations import Block, Coefficient, Equation, Term, any_code, present_code
from fixfilt.fixed.formats import Format
from fixfilt.fixed.intervals import product_range, sum_range


def test_products_and_sums_reach_their_ends_and_no_further():
    rng = random.Random(0)
    for _ in range(200):
        ranges = [tuple(sorted(rng.randint(-4, 4) for _ in range(2))) for _ in range(3)]
        constant = rng.randint(-3, 3)
        choices = list(product(*(range(low, high + 1) for low, high in ranges)))
        products = [constant * math.prod(choice) for choice in choices]
        sums = [sum(choice) for choice in choices]
        assert product_range(constant, *ranges) == (min(products), max(products))
        assert sum_range(ranges) == (min(sums), max(sums))


def test_the_range_of_a_sum_follows_its_operands_and_its_writable_coefficient():
    nibble = Format(True, 4, 0)
    terms = Term("x", 0, 1, Coefficient("gain", 3, nibble, "port")), Term("x", 1, -2)
    (total,) = Block("b", nibble, (Equation("y", terms, Format(True, 9, 0)),)).sums
    assert total.span == (-8 * 7 - 2 * 7, 8 * 8 + 2 * 8)
    assert total.span_for([(1, 2), (0, 5)], any_code) == (-8 * 2 - 2 * 5, 7 * 2)
    assert total.span_for([(1, 2), (0, 5)], present_code) == (3 - 2 * 5, 3 * 2)
