"""Alignment: what must pass, and all that must not."""

import numpy as np
import pytest

import fixfilt
from fixfilt.verify.diagnosis.compare import compare

X = np.random.default_rng(0).integers(-2000, 2000, 1000)
TONE = np.rint(2000 * np.sin(2 * np.pi * (np.arange(1000) % 50) / 50)).astype(int)


def design(channels=1, rate=2):
    stage = {"type": "cic_decimator", "order": 1, "rate": rate, "gain": "none", "prune": False}
    keys = {"input": "s12/0", "output": "s14/0", "channels": channels}
    return fixfilt.create(stage, name="pairs", sample_rate=1000, **keys)


def pairs(x):
    """What that design computes."""
    return (x + np.concatenate([x[:1] * 0, x[:-1]]))[::2]


Y = pairs(X)


@pytest.mark.parametrize(
    ("captured", "offset", "compared"),
    [
        (Y, 0, 500),
        (Y[:40], 0, 40),
        (Y[123:300], 123, 177),
        (np.r_[np.zeros(7, int), Y[:-7]], -7, 493),
        (np.r_[np.zeros(3000, int), Y[:100]], -3000, 100),
        (np.r_[5, -9, 77, Y], -3, 500),
        (np.r_[Y, X, X], 0, 500),
        (np.r_[Y[200:], X[:50]], 200, 300),
    ],
)
def test_it_finds_the_offset(captured, offset, compared):
    result = compare(design(), X, captured)
    assert (result.passed, result.offset, result.compared) == (True, offset, compared)


def test_a_capture_that_starts_on_the_second_channel():
    x = np.stack([X, X[::-1], X // 2], axis=1)
    flat = pairs(x).ravel()[100:700]
    result = compare(design(3), x, flat)
    assert result.passed
    assert "starts at output 33 of channel 1" in result.lines()[1]
    assert not compare(design(3), x, flat.reshape(-1, 3)).passed  # Columns name their channels.


@pytest.mark.parametrize(
    ("x", "captured", "offset"),
    [
        (X, [], None),
        (X[:0], Y, None),
        (X, Y[:15], None),
        (X, Y[:15], 0),
        (X, Y, 500),
        (X, Y, -9999),
        (X * 0, Y * 0, None),
        (X * 0, Y * 0, 0),
        (np.r_[X, X * 0], np.zeros(200, int), None),
        (np.r_[X * 0, X], np.zeros(200, int), None),
        (X, np.r_[X, Y[:30]], None),
        (X, np.r_[Y[-30:], X], None),
    ],
)
def test_it_never_passes_on_little_or_nothing(x, captured, offset):
    result = compare(design(), x, captured, offset=offset)
    assert not result.passed
    assert not result.lines()[0].startswith("PASS")


def test_part_of_a_step_passes_only_at_a_stated_offset():
    step = np.repeat([0, 100], 50)
    assert "state the offset" in compare(design(), step, pairs(step)[:-5]).doubt
    assert compare(design(), step, pairs(step)[:-5], offset=0).passed


@pytest.mark.parametrize("x", [X[:6], np.repeat([0, 100], 50)], ids=["short", "step"])
def test_the_whole_output_needs_no_alignment(x):
    assert compare(design(), x, pairs(x))
    assert not compare(design(), x, pairs(x) + 1)


def triples(x):
    """Sums of three, at every third input."""
    return np.convolve(x, [1, 1, 1])[: len(x) : 3]


@pytest.mark.parametrize("start", [300, 301, 302])
def test_an_input_that_starts_while_the_filter_runs(start):
    running, captured = design(rate=3), triples(X)[98:]
    result = compare(running, X[start:], captured, warm_up=2)
    first = 100 + (start > 300)  # The first output that comes after that input.
    assert (result.passed, result.offset, result.compared) == (True, 98 - first, 334 - first - 2)
    assert compare(running, X[start:], captured, warm_up=2, offset=98 - first)
    assert not compare(running, X[start:], captured, warm_up=2, offset=97 - first)
    captured[50] += 1
    found = compare(running, X[start:], captured, warm_up=2).diagnosis
    assert (found.index, found.sample, found.wrong) == (50, 148 - first, 1)


def test_a_warm_up_that_leaves_nothing():
    assert "only 0 values" in compare(design(), X, Y, warm_up=500).doubt


@pytest.mark.parametrize("x", [X, TONE], ids=["noise", "periodic"])
@pytest.mark.parametrize("start", [0, 60])
@pytest.mark.parametrize("bad", [slice(0, 1), slice(200, 201), slice(-1, None), slice(-100, None)])
def test_no_offset_hides_an_error(x, start, bad):
    captured = pairs(x)[start:]
    captured[bad] += 1
    result = compare(design(), x, captured)
    assert not result.passed
    assert result.diagnosis.index == np.arange(len(captured))[bad][0]
    assert result.diagnosis.wrong == len(captured[bad])
    assert not result.diagnosis.causes


def test_a_faulty_capture_from_mid_stream_is_placed_and_explained():
    result = compare(design(), X, Y[250:400] >> 2)
    assert result.offset == 250
    assert "2^-2" in result.diagnosis.causes[0].description


@pytest.mark.parametrize(
    ("x", "captured", "message"),
    [
        (X, Y / 3, "the recorded output: sample . is .* not an integer"),
        (X, Y.reshape(-1, 4), r"has shape \(125, 4\)"),
        (X * 9, Y, "the input: sample 0 .* outside"),
        (X.reshape(-1, 2), Y, "has 2 channels"),
    ],
)
def test_bad_arrays(x, captured, message):
    with pytest.raises(fixfilt.InputError, match=message):
        compare(design(), x, captured)
