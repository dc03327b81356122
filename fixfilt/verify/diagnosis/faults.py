"""The usual faults of a filter in hardware, each as a change to the model."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from fixfilt.design.sos import Section
from fixfilt.fixed.arrays import Codes, code_dtype
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.equations import Block, Equation, Term
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.loops import fed_back_signal, feedback_terms
from fixfilt.fixed.rewrite import with_blocks, with_equations, with_terms
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS, Overflow, Rounding, handle_overflow
from fixfilt.structures.forms import FORMS, direct_coefficients, is_direct
from fixfilt.structures.forms.base import DIRECT, DIRECT_NAMES, RESULT, RESULT_COPY, SectionForm
from fixfilt.verify.diagnosis.variants import Variant, after_zeros, without_first

_MOST_PHASES = 1024
_MOST_RATES = 64
_MOST_BLOCKS = 8  # that get hypotheses of their own
_HEADROOM = 32


def _scaled(factor: Fraction, names: tuple[str, ...] | None, term: Term) -> Term:
    """`term` times `factor`, if its coefficient is one of `names`, or if those are None."""
    chosen = names is None or (term.coefficient and term.coefficient.name in names)
    return replace(term, scale=term.scale * factor) if chosen else term


def _paths(*blocks: Block) -> frozenset[str]:
    return frozenset(block.path(eq.name) for block in blocks for eq in block.equations)


def _scopes(datapath: Datapath, paths: frozenset[str]) -> dict[frozenset[str], str]:
    """The parts of `paths` in which a mode is likely to differ, each with its first name."""
    output = frozenset(list(datapath.signals)[-1:])
    named = [(paths, "everywhere"), (output, "at the output"), (paths - output, "inside")]
    named += [(_paths(*s.blocks), f"in stage {n}") for n, s in enumerate(datapath.stages, 1)]
    named += [(_paths(block), f"in {block.name}") for block in datapath.blocks[:_MOST_BLOCKS]]
    scopes: dict[frozenset[str], str] = {}
    for part, name in named:
        if part & paths:
            scopes.setdefault(part & paths, name)
    return scopes


def roundings(base: Variant, modes: tuple[Rounding, ...] = ROUNDINGS) -> Iterator[Variant]:
    datapath = base.datapath
    rounded = frozenset(
        block.path(total.equation.name)
        for block in datapath.blocks
        for total in block.sums
        if total.denominator > 1 and not total.equation.modular
    )
    for paths, where in _scopes(datapath, rounded).items():
        for mode in modes:
            changed = with_equations(datapath, partial(replace, rounding=mode), paths)
            yield base.plus("rounding", f"rounding is {mode}", changed, where=where)


def overflows(base: Variant, modes: tuple[Overflow, ...] = OVERFLOWS) -> Iterator[Variant]:
    datapath = base.datapath
    checked = frozenset(
        block.path(eq.name) for block in datapath.blocks for eq in block.equations if not eq.modular
    )
    for paths, where in _scopes(datapath, checked).items():
        for mode in modes:
            changed = with_equations(datapath, partial(replace, overflow=mode), paths)
            yield base.plus("overflow", f"overflow is {mode}", changed, where=where)


def _split_sums(sign_first: bool, block: Block) -> Block:
    equations = []
    for number, total in enumerate(block.sums):
        eq = total.equation
        if len(total.products) > 1 and total.denominator > 1 and eq.divisor == 1 and not eq.modular:
            roomy = replace(eq.format, signed=True, word=eq.format.word + _HEADROOM)
            parts = []
            for index, term in enumerate(eq.terms):
                sign = Fraction(1 if sign_first or term.scale > 0 else -1)
                name = f"product{number}_{index}"
                equations.append(Equation(name, (_scaled(sign, None, term),), roomy, eq.rounding))
                parts.append(Term(name, scale=sign))
            eq = replace(eq, terms=tuple(parts))
        equations.append(eq)
    return replace(block, equations=tuple(equations))


def early_rounding(base: Variant) -> Iterator[Variant]:
    for sign_first, where in ((False, ""), (True, "(with -a1 and -a2 as the coefficients)")):
        changed = with_blocks(base.datapath, partial(_split_sums, sign_first))
        yield base.plus("products", "each product is rounded before the sum", changed, where=where)


def _unpruned(frac: int, equation: Equation) -> Equation:
    format = equation.format
    more = max(0, frac - format.frac) if equation.modular else 0
    return replace(equation, format=Format(format.signed, format.word + more, format.frac + more))


def precision(base: Variant) -> Iterator[Variant]:
    """The inner signals keep other bits than the design says."""
    datapath = changed = base.datapath
    for stage in datapath.stages:
        if stage.blocks:
            keep = partial(_unpruned, stage.blocks[0].input.frac)
            changed = with_equations(changed, keep, _paths(*stage.blocks))
    yield base.plus("precision", "the CIC is not pruned", changed)
    narrow = with_equations(
        datapath,
        partial(replace, format=datapath.output),
        _paths(*(block for block in datapath.blocks if direct_coefficients(block))),
    )
    yield base.plus("precision", f"the state has the output's format, {datapath.output}", narrow)


def _exchanged(first: str, second: str, block: Block) -> Block:
    named = direct_coefficients(block)
    if named is None:
        return block
    other = {first: named[second], second: named[first]}

    def changed(term: Term) -> Term:
        old = term.coefficient
        return replace(term, coefficient=old and other.get(old.name, old))

    equations = (replace(eq, terms=tuple(map(changed, eq.terms))) for eq in block.equations)
    return replace(block, equations=tuple(equations))


def coefficients(base: Variant) -> Iterator[Variant]:
    datapath = base.datapath
    for pair in (("a1", "a2"), ("b0", "b2")):
        changed = with_blocks(datapath, partial(_exchanged, *pair))
        yield base.plus("coefficient", f"{' and '.join(pair)} are exchanged", changed)
    named = [(b.path(name), c) for b in datapath.blocks for name, c in b.coefficients.items()]
    for path, coefficient in named[: 5 * _MOST_BLOCKS]:
        for code in (coefficient.code - 1, coefficient.code + 1):
            if coefficient.format.min_code <= code <= coefficient.format.max_code:
                changed = with_blocks(datapath, partial(Block.with_codes, codes={path: code}))
                what = f"{path} has the code {code}, not {coefficient.code}"
                yield base.plus("coefficient", what, changed)


def rates(base: Variant) -> Iterator[Variant]:
    for rate in base.datapath.rates[:_MOST_RATES]:
        yield base.plus("rate", f"the rate is set to {rate}", base.datapath.at_rate(rate))


def _feedback_flipped(names: frozenset[str], block: Block) -> Block:
    """A block that is one of `names`, with the sign of each of its feedback terms changed."""
    if block.name not in names:
        return block
    flipped = feedback_terms(block)
    equations = []
    for eq in block.equations:
        terms = (replace(t, scale=-t.scale) if (eq.name, t) in flipped else t for t in eq.terms)
        equations.append(replace(eq, terms=tuple(terms)))
    return replace(block, equations=tuple(equations))


def _direct_scaled(datapath: Datapath, factor: Fraction, names: tuple[str, ...]) -> Datapath:
    """These of b0 to a2 times `factor`, in every section of a direct form."""
    sections = _paths(*filter(is_direct, datapath.blocks))
    return with_terms(datapath, partial(_scaled, factor, names), sections)


def feedback_signs(base: Variant) -> Iterator[Variant]:
    datapath = base.datapath
    names = [block.name for block in datapath.blocks]
    scopes = [(names, ""), *(([name], f"in {name}") for name in names[:_MOST_BLOCKS])]
    for scope, where in scopes:
        changed = with_blocks(datapath, partial(_feedback_flipped, frozenset(scope)))
        yield base.plus("feedback", "the sign of the feedback is flipped", changed, where=where)
    for name in ("a1", "a2"):
        changed = _direct_scaled(datapath, Fraction(-1), (name,))
        yield base.plus("feedback", f"the sign of the feedback term {name} is flipped", changed)


def _output_scaled(datapath: Datapath, factor: Fraction) -> Datapath:
    """The output quantizer takes other bits of its sum; if it is in a loop, of its result."""
    last = datapath.blocks[-1]
    *others, final = last.equations
    if last.depths[final.name]:
        others.append(final)
        final = replace(final, name="scaled", terms=(Term(final.name),), divisor=1)
    final = replace(final, terms=tuple(_scaled(factor, None, term) for term in final.terms))
    scaled = replace(last, equations=(*others, final))
    return with_blocks(datapath, lambda block: scaled if block.name == last.name else block)


def _shifted(bits: int, format: Format, codes: Codes) -> Codes:
    return codes >> -bits if bits < 0 else _read_as(format, codes.astype(object) << bits)


def gains(base: Variant, estimate: int) -> Iterator[Variant]:
    """`estimate` is the power of two that the sizes of the two outputs suggest."""
    datapath = base.datapath
    for bits in sorted({-2, -1, 1, 2, estimate - 1, estimate, estimate + 1} - {0}):
        factor = power_of_two(bits)
        off = f"the gain is off by 2^{bits}"
        yield base.plus("gain", f"{off} at the output quantizer", _output_scaled(datapath, factor))
        shift = partial(_shifted, bits, datapath.output)
        yield base.plus("gain", f"{off}: the finished output is shifted", after=shift)
        shift = partial(_shifted, bits, datapath.input)
        yield base.plus("gain", f"{off}: the input is shifted", before=shift)
        numerators = _direct_scaled(datapath, factor, ("b0", "b1", "b2"))
        yield base.plus("gain", f"{off} in b0, b1 and b2", numerators)
        if abs(bits) == 1:
            changed = _direct_scaled(datapath, factor, DIRECT_NAMES)
            yield base.plus("gain", f"all coefficients are off by 2^{bits}", changed)
    shifts = with_equations(
        datapath, lambda eq: replace(eq, divisor=1 << (eq.divisor - 1).bit_length())
    )
    yield base.plus("gain", "a shift stands in for an exact division", shifts)
    yield base.plus("gain", "the output is negated", _output_scaled(datapath, Fraction(-1)))


def _read_as(format: Format, codes: Codes) -> Codes:
    """The low bits of `codes`, as codes of `format`."""
    wide = codes if format.word < 62 else codes.astype(object)
    low = format.min_code
    modulus = 1 << format.word
    return (((wide & (modulus - 1)) - low) % modulus + low).astype(code_dtype(format))


def _top_bit_flipped(format: Format, codes: Codes) -> Codes:
    return _read_as(format, (codes if format.word < 62 else codes.astype(object)) - format.min_code)


def _unsigned_coefficient(term: Term) -> Term:
    if term.coefficient is None:
        return term
    format = replace(term.coefficient.format, signed=False)
    code = handle_overflow(term.coefficient.code, format, "wrap")
    return replace(term, coefficient=replace(term.coefficient, code=code, format=format))


def signedness(base: Variant) -> Iterator[Variant]:
    datapath = base.datapath
    names = {False: "unsigned", True: "signed"}
    x, y = (replace(f, signed=not f.signed) for f in (datapath.input, datapath.output))
    misread = with_blocks(datapath, lambda block: block, x)
    read = partial(_read_as, x)
    yield base.plus("sign", f"the input is read as {names[x.signed]}", misread, read)
    shown = partial(_read_as, y)
    yield base.plus("sign", f"the output is read as {names[y.signed]}", after=shown)
    unsigned = with_terms(datapath, _unsigned_coefficient)
    yield base.plus("sign", "the coefficients are read as unsigned", unsigned)
    if datapath.input.signed:
        flipped = partial(_top_bit_flipped, datapath.input)
        yield base.plus("sign", "the input is read as offset binary", before=flipped)
        # One unsigned operand makes a whole Verilog expression unsigned.
        every = with_equations(
            with_terms(misread, _unsigned_coefficient),
            lambda eq: replace(eq, format=replace(eq.format, signed=False), overflow="wrap"),
        )
        shown = partial(_read_as, datapath.output)
        yield base.plus("sign", "all arithmetic is unsigned", every, read, shown)
    if datapath.output.signed:
        flipped = partial(_top_bit_flipped, datapath.output)
        yield base.plus("sign", "the output is offset binary", after=flipped)


def pdm_levels(base: Variant) -> Iterator[Variant]:
    yield base.plus("sign", "PDM bits count as 0 and 1", before=lambda x: np.maximum(x, 0))
    yield base.plus("sign", "PDM bits are inverted", before=np.negative)


def _bytes_swapped(format: Format, codes: Codes) -> Codes:
    size = format.word // 8
    wide = codes.astype(object)
    moved = [((wide >> (8 * k)) & 255) << (8 * (size - 1 - k)) for k in range(size)]
    return _read_as(format, np.sum(moved, axis=0))


def wiring(base: Variant) -> Iterator[Variant]:
    input, output = base.datapath.input, base.datapath.output
    if input.word % 8 == 0 and input.word > 8:
        swap = partial(_bytes_swapped, input)
        yield base.plus("wiring", "the bytes of each input are in reverse order", before=swap)
    if base.datapath.channels > 1:
        yield base.plus("wiring", "the channels are in reverse order", after=np.fliplr)
    if output.word % 8 == 0 and output.word > 8:
        swap = partial(_bytes_swapped, output)
        yield base.plus("wiring", "the bytes of each output are in reverse order", after=swap)


def phases(base: Variant) -> Iterator[Variant]:
    """Of very many phases, those near 0 are tried."""
    count = base.datapath.period
    reach = range(1, min(count, _MOST_PHASES // 2))
    for phase in sorted({*reach, *(count - step for step in reach)}):
        yield base.plus(
            "phase",
            f"the decimation phase is {phase}: it keeps inputs {phase}, {phase + count}, ...",
            before=partial(after_zeros, count - phase),
            after=partial(without_first, base.datapath.output_count(count - phase)),
        )


def _rebuilt(form: SectionForm, headroom: int, block: Block) -> Block:
    """The same coefficients, state format and modes in another direct form."""
    constants = direct_coefficients(block)
    if constants is None:
        return block
    fed_back = fed_back_signal(block)
    template = next((eq for eq in block.equations if eq.name == fed_back), block.equations[0])
    state = template.format
    roomy = replace(state, word=state.word + headroom)
    equations = []
    for node in form.nodes(constants, DIRECT, state):
        format = state if node.name in (RESULT, RESULT_COPY) else roomy
        equations.append(replace(template, name=node.name, terms=node.terms, format=format))
    last = block.equations[-1]
    if last.format != state:
        equations.append(replace(last, name="result", terms=(Term(equations[-1].name),)))
    return replace(block, equations=tuple(equations), form=form.name)


def forms(base: Variant) -> Iterator[Variant]:
    any_section = Section.from_row((1, 1, 1, 1, 0, 0))
    direct = [form for form in FORMS.values() if form.basis(any_section) == DIRECT]
    for form in direct:
        changed = with_blocks(base.datapath, partial(_rebuilt, form, 0))
        yield base.plus("form", f"the form is {form.name}", changed)
    for form in direct:
        if not form.suits_one_state_format:
            changed = with_blocks(base.datapath, partial(_rebuilt, form, _HEADROOM))
            where = "with more integer bits in its delays"
            yield base.plus("form", f"the form is {form.name}", changed, where=where)
