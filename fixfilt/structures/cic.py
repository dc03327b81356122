"""Hogenauer's cascaded integrator-comb filters."""

import math
from dataclasses import replace
from fractions import Fraction

from fixfilt.design.filters.cic import Cic, CicDecimator, CicSpec
from fixfilt.fixed.bits import is_power_of_two
from fixfilt.fixed.datapath import RateSetting, Stage
from fixfilt.fixed.equations import INPUT, Coefficient, Downsample, Term, Upsample
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.rounding import to_code
from fixfilt.structures.draft import ROUNDED, Draft, Node, Realization, StageContext, realize
from fixfilt.structures.hogenauer import growth, interpolator_ranges, pruned_bits, pruning_error

INTEGRATORS = "integrators"
COMBS = "combs"
"""The forms of a CIC's two blocks."""

_MINUS = Fraction(-1)
_LONGEST_MANTISSA = 64  # The response is measured in float64, which sees no more.


def _wrapping(name: str, terms: tuple[Term, ...], format: Format, modular: bool = True) -> Node:
    return Node(name, terms, format, "floor", "wrap", modular=modular)


def _integrators(formats: list[Format], modular: int) -> Draft:
    """i = x + i[-1] for each format. The first `modular` wrap by design: the combs cancel it."""
    nodes = []
    source = INPUT
    for number, format in enumerate(formats, 1):
        name = f"i{number}"
        nodes.append(_wrapping(name, (Term(source), Term(name, 1)), format, number <= modular))
        source = name
    return Draft("integrators", tuple(nodes), form=INTEGRATORS)


def _combs(formats: list[Format], delay: int, frac: int, modular: int) -> Draft:
    """c = x - x[-delay] for each format, from an input with `frac` fraction bits.

    The last `modular` wrap by design. Pruned bits are dropped before the delay, which shortens it.
    """
    nodes = []
    source = INPUT
    for number, format in enumerate(formats, 1):
        if format.frac < frac:
            nodes.append(_wrapping(f"t{number}", (Term(source),), format))
            source = f"t{number}"
            frac = format.frac
        terms = (Term(source), Term(source, delay, _MINUS))
        nodes.append(_wrapping(f"c{number}", terms, format, number > len(formats) - modular))
        source = f"c{number}"
    return Draft("combs", tuple(nodes), form=COMBS)


def _dropped(keys: CicDecimator, context: StageContext, rate: int) -> list[int]:
    """How many low bits each integrator, and then each comb, drops at this rate."""
    if not keys.prune:
        return [0] * (2 * keys.order)
    at_output = growth(keys.divisor(rate)) + context.input.frac - context.output.frac
    most = context.input.word + growth(keys.raw_gain(rate)) - 2
    dropped = pruned_bits(keys.order, rate * keys.delay, min(at_output, most))
    if keys.prune == "unbiased":
        # Truncation has a mean. From every later register, the combs put a zero at DC in its way.
        dropped[0] = 0
    return dropped


def _unwrapping(input: Format, combs: Format, gain: int) -> tuple[Node, ...]:
    """The combs' result as k + r, right even if pruning has pushed it past negative full scale.

    There it wraps to within half an input LSB of the top, which no true result reaches. Rounding
    to input LSBs carries it round again, and r is what that rounding left.
    """
    bits = growth(gain)
    coarse = Format(input.signed, input.word, input.frac - bits)
    fine = Format(True, bits + combs.frac - input.frac, combs.frac)
    return (
        Node("k", (Term(INPUT),), coarse, "half_up", "wrap", modular=True),
        _wrapping("r", (Term(INPUT), Term("k", 0, _MINUS)), fine),
    )


def _decimator(keys: CicDecimator, context: StageContext) -> tuple[Draft, Draft, tuple[Node, ...]]:
    """The integrators, the combs, and any nodes that must mend the combs' result."""
    input = context.input
    order = keys.order
    highest_rate = keys.settings[-1]
    dropped_by_rate = [_dropped(keys, context, rate) for rate in keys.settings]
    dropped = [min(bits) for bits in zip(*dropped_by_rate, strict=True)]
    gain = keys.raw_gain(highest_rate)
    error = pruning_error(order, highest_rate * keys.delay, dropped)
    # The bit growth holds every true result, but pruning's error may push one past full scale.
    # Mending that after the combs is cheaper than one more bit in every register.
    full = Format(input.signed, input.word + growth(gain), input.frac)
    low = input.min_code * gain - error
    high = input.max_code * gain + error
    wraps = low < full.min_code or high > full.max_code
    unwraps = wraps and not keys.rates and is_power_of_two(gain) and 2 * error < gain
    if wraps and not unwraps:
        full = Format.holding(low, high, input.frac)
    formats = [Format(full.signed, full.word - bits, full.frac - bits) for bits in dropped]
    return (
        _integrators(formats[:order], modular=order),
        _combs(formats[order:], keys.delay, formats[order - 1].frac, modular=order),
        _unwrapping(input, formats[-1], gain) if unwraps else (),
    )


def _interpolator(keys: CicSpec, input: Format) -> tuple[Draft, Draft]:
    """The combs and the integrators, each with just the bits that its range needs."""
    order = keys.order
    ranges = interpolator_ranges(order, keys.settings[-1], keys.delay, input, exact=not keys.rates)
    formats = [Format.holding(low, high, input.frac) for low, high in ranges]
    # The first integrator undoes the last comb, so that comb needs no more bits than it has.
    wraps = formats[order].word < formats[order - 1].word
    if wraps:
        formats[order - 1] = formats[order]
    modular = 1 if wraps else 0
    return (
        _combs(formats[:order], keys.delay, input.frac, modular),
        _integrators(formats[order:], modular),
    )


def _gain_table(
    keys: CicSpec, context: StageContext
) -> tuple[Coefficient, tuple[RateSetting, ...]]:
    """1 / divisor for each rate, as a mantissa and a shift.

    The mantissa is two bits longer than the output, or as long as a stated `max_response_error`
    needs.
    """
    mantissa = context.output.word + 2
    if context.target.response_error_is_stated:
        mantissa = max(mantissa, min(math.ceil(-math.log2(context.tolerance)), _LONGEST_MANTISSA))
    gains = {}
    for rate in keys.settings:
        frac = growth(keys.divisor(rate)) + mantissa - 1
        gains[rate] = to_code(Fraction(1, keys.divisor(rate)), frac) * power_of_two(-frac)
    frac = max(growth(gain.denominator) for gain in gains.values())
    codes = {rate: to_code(gain, frac) for rate, gain in gains.items()}
    settings = tuple(
        RateSetting(rate, codes[rate], keys.linear(rate), replace(keys.linear(rate), gain=gain))
        for rate, gain in gains.items()
    )
    format = Format(False, max(codes.values()).bit_length(), frac)
    return Coefficient("gain", codes[keys.rate], format, "rate"), settings


@realize.register
def cic(prototype: Cic, context: StageContext) -> Realization:
    """Integrators, a rate change and combs (the reverse to interpolate), then the gain."""
    keys = prototype.keys
    unwrapping: tuple[Node, ...] = ()
    rate_change: Downsample | Upsample
    if isinstance(keys, CicDecimator):
        first, second, unwrapping = _decimator(keys, context)
        rate_change = Downsample(keys.rate)
    else:
        first, second = _interpolator(keys, context.input)
        rate_change = Upsample(keys.rate)

    settings: tuple[RateSetting, ...] = ()
    if keys.rates:
        coefficient, settings = _gain_table(keys, context)
        term = Term(INPUT) if keys.gain == "none" else Term(INPUT, coefficient=coefficient)
        gain = Node("y", (term,), ROUNDED)
        quantized = settings[keys.settings.index(keys.rate)].quantized
    else:
        terms = tuple(Term(node.name) for node in unwrapping) or (Term(INPUT),)
        gain = Node("y", terms, ROUNDED, divisor=keys.divisor(keys.rate))
        quantized = prototype.ideal
    steps = (first, rate_change, second, Draft("gain", (*unwrapping, gain)))
    return Realization(steps, quantized, settings)


def is_cic(stage: Stage) -> bool:
    return any(block.form == INTEGRATORS for block in stage.blocks)


def register_widths(stage: Stage) -> list[int] | None:
    """The word lengths of a CIC stage's integrators, then of its combs. None for other stages."""
    if not is_cic(stage):
        return None
    return [
        equation.format.word
        for form in (INTEGRATORS, COMBS)
        for block in stage.blocks
        if block.form == form
        for equation in block.equations
        if any(term.delay for term in equation.terms)  # The others only prune.
    ]
