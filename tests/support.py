"""Helpers that tests of several layers share."""

import random
from fractions import Fraction

import numpy as np
import pytest

from fixfilt.fixed.arrays import code_dtype
from fixfilt.fixed.datapath import Datapath, Stage
from fixfilt.fixed.equations import Block, Coefficient, Downsample, Equation, Term, Upsample
from fixfilt.fixed.formats import Format, power_of_two
from fixfilt.fixed.linear import Linear
from fixfilt.fixed.rounding import OVERFLOWS, ROUNDINGS
from fixfilt.model.stream import Model
from tests.activity import SPARE, draw_until, is_active, traced, varies

NARROW = (1, 2, 5, 8, 16, 18, 24)


def needs(*tools):
    """Skip without these programs. Under CI a skip is a failure. See `conftest.py`."""
    return pytest.mark.needs(*tools)


def random_codes(format, shape, seed=0):
    """Codes over the whole range, with both extremes and small values frequent."""
    rng = random.Random(seed)
    low, high = format.min_code, format.max_code

    def one():
        code = rng.randint(low, high)
        return rng.choice([code, code, code, code >> rng.randrange(format.word), low, high])

    codes = [one() for _ in range(int(np.prod(shape)))]
    return np.array(codes, dtype=code_dtype(format)).reshape(shape)


def datapath_of(*steps, channels=1, name="core", declared=None):
    """A datapath of bare steps. Its response is theirs only if a filter is `declared`."""
    declared = declared or Linear()
    first = next(step for step in steps if isinstance(step, Block))
    stage = Stage(type="custom", steps=steps, ideal=declared, quantized=declared)
    return Datapath(
        name=name, sample_rate=Fraction(1000), input=first.input, channels=channels, stages=(stage,)
    )


def noise(datapath, frames, seed=0):
    """Random input codes, a row for each frame."""
    if datapath.pdm:
        return np.random.default_rng(seed).choice([-1, 1], (frames, datapath.channels))
    return random_codes(datapath.input, (frames, datapath.channels), seed)


def active_noise(datapath, frames, seed=0):
    """Noise that makes the output vary and moves every signal. It fails if there is none."""
    rng = random.Random(seed)
    return draw_until(
        lambda x: is_active(datapath, x), lambda: noise(datapath, frames, rng.getrandbits(32))
    )


def turns_with_writes(datapath, lengths, seed):
    """For each length, so many frames of noise and then a code for every writable coefficient.

    They are drawn until the output varies, and the writes change it if there are any.
    """
    rng = random.Random(seed)

    def draw():
        formats = [coefficient.format for coefficient in datapath.writable.values()]
        turns = []
        for length in lengths:
            codes = (random_codes(format, 1, rng.getrandbits(32))[0] for format in formats)
            turns.append((noise(datapath, length, rng.getrandbits(32)), dict(enumerate(codes))))
        return turns

    def output(turns, written):
        model, codes = Model(datapath, engine="python", warn=False), []
        for x, writes in turns:
            codes += model.run(x, raw=True).ravel().tolist()
            if written and writes:
                model.write(writes)
        return codes

    def accept(turns):
        y = output(turns, written=True)
        writes_show = not datapath.writable or y != output(turns, written=False)
        return writes_show and varies(y, datapath.output)

    return draw_until(accept, draw, tries=50)


def _random_format(rng, word, integer_bits):
    return Format(rng.random() < 0.85, word, word - integer_bits)


def _random_term(rng, words, ready, names, label, writable):
    """It reads one of `ready`, or the past of one of `names`."""
    delay = rng.choice([0, 0, 0, 1, 1, 2, 3, 40])
    coefficient = None
    if rng.random() < 0.6:
        format = _random_format(rng, rng.choice(words), rng.randint(-2, 3))
        source = "port" if writable and rng.random() < 0.5 else "fixed"
        code = rng.randint(format.min_code, format.max_code)
        coefficient = Coefficient(label, code, format, source)
    scale = Fraction(rng.choice([1, 1, -1, -1, 3]), rng.choice([1, 1, 2, 8]))
    return Term(rng.choice(names if delay else ready), delay, scale, coefficient)


def _random_modes(rng):
    overflow = rng.choice(OVERFLOWS)
    return {
        "rounding": rng.choice(ROUNDINGS),
        "overflow": overflow,
        "divisor": rng.choice([1, 1, 1, 2, 3, 12, 625]),
        "modular": overflow == "wrap" and rng.random() < 0.5,
    }


def _random_equations(rng, words, arriving, modes, writable):
    """An equation for each name in `modes`. Each but the spare one feeds the next."""
    names, equations = ["x", *modes], []
    source = "x"
    integer_bits = arriving.word - arriving.frac
    for index, name in enumerate(modes, 1):
        terms = [Term(source)]
        for number in range(rng.randint(0, 3)):
            label = f"k{index}{number}"
            terms.append(_random_term(rng, words, names[:index], names, label, writable))
        # A range near that of the quotient: some signals overflow often, and others never.
        needed = integer_bits - (modes[name]["divisor"].bit_length() - 1)
        margin = rng.randint(-6, 6) if name == SPARE else rng.randint(-1, 3)
        format = _random_format(rng, rng.choice(words), needed + margin)
        equations.append(Equation(name, tuple(terms), format, **modes[name]))
        if name != SPARE:
            source = name
            integer_bits = needed + margin
    return tuple(equations)


def _random_block(rng, name, words, arriving, x, writable):
    """A block in which the input `x` makes every signal vary, but for a spare one; or None.

    The modes are drawn once, so that those which are seldom active stay as frequent as the others.
    The spare equation is not judged: constant signals are a corner of their own.
    """
    names = [f"v{index}" for index in range(rng.randint(1, 3))]
    if rng.random() < 0.2:
        names.insert(0, SPARE)
    modes = {each: _random_modes(rng) for each in names}

    def draw():
        return Block(name, arriving, _random_equations(rng, words, arriving, modes, writable))

    def accept(block):
        traces, _ = traced(datapath_of(block), x)
        judged = (each for each in block.equations if each.name != SPARE)
        return all(varies(traces[block.path(each.name)], each.format) for each in judged)

    return next(filter(accept, (draw() for _ in range(50))), None)


def _with_checksum(block, format):
    """`block`, with the wrapping sum of all its codes as the output: no wrong LSB is lost."""
    terms = tuple(
        Term(name, 0, power_of_two(own.frac - format.frac)) for name, own in block.formats.items()
    )
    return Block(block.name, block.input, (*block.equations, Equation("checksum", terms, format)))


def _random_steps(rng, words, writable, checksums):
    """Up to three blocks, each drawn for the noise that leaves the one before; or None."""
    steps, frames = [], 24
    arriving = _random_format(rng, rng.choice(words), rng.randint(-2, 4))
    x = random_codes(arriving, frames, rng.getrandbits(32))
    for number in range(rng.randint(1, 3)):
        if rng.random() < 0.3:
            steps.append(rng.choice([Downsample, Upsample])(rng.randint(1, 3)))
            if isinstance(steps[-1], Upsample):
                x = np.where(np.arange(frames) % steps[-1].factor, 0, x)
        block = _random_block(rng, f"b{number}", words, arriving, x, writable)
        if block is None:
            return None
        if checksums:
            block = _with_checksum(block, _random_format(rng, rng.choice(words), 1))
        steps.append(block)
        arriving = block.output
        x = traced(datapath_of(block), x)[0]["output"]
    if rng.random() < 0.15:
        steps.append(Downsample(2))
    return steps


def random_datapath(seed, words=NARROW, channels=1, writable=False, checksums=False):
    """Arbitrary equations, of no filter in particular: every mode, divisor, delay and rate.

    Noise makes the output vary, and with `writable` there is a coefficient to write. `checksums` is
    for a test that sees only the output, where a coarser format would hide a wrong inner bit.
    """
    rng = random.Random(seed)

    def accept(steps):
        if steps is None:
            return False
        datapath = datapath_of(*steps)
        if writable and not datapath.writable:
            return False
        return is_active(datapath, noise(datapath, 48))

    steps = draw_until(accept, lambda: _random_steps(rng, words, writable, checksums))
    return datapath_of(*steps, channels=channels)
