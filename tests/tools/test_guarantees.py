"""The guarantees of a core with other coefficients."""

from dataclasses import replace

import pytest

import fixfilt
from fixfilt.errors import InputError
from fixfilt.fixed.linear import Linear
from fixfilt.tools.guarantees import check_codes


@pytest.fixture(scope="module")
def design():
    """y = b0 x + y1/2, with room for a gain of 2, and 4 guard bits."""
    stage = {"type": "biquad", "sos": [[0.25, 0, 0, 1, -0.5, 0]], "writable": True, "form": "df1"}
    formats = {"coefficients": "s16/14", "state": "s21/19"}
    return fixfilt.create(stage | formats, sample_rate=1000, input="s16/15")


def _codes(design, **values):
    paths = {path.split(".")[1]: path for path in design.writable}
    return {paths[name]: round(value * 2**14) for name, value in values.items()}


def test_a_mild_change_keeps_both_guarantees(design):
    found = check_codes(design, _codes(design, b0=0.3, a1=-0.74))
    assert found.holds and found.lines()[0].startswith("The guarantees hold")
    assert found.bounds.error_lsb == pytest.approx(0.5 + 2**-5 / 0.26, rel=1e-3)


def test_a_slower_pole_breaks_the_error_guarantee(design):
    found = check_codes(design, _codes(design, b0=0.01, a1=-0.99))
    assert (found.range_holds, found.error_holds, found.as_dict()["holds"]) == (True, False, False)


@pytest.mark.parametrize("values", [{"b0": 1.1}, {"a1": -1.01}])
def test_more_gain_breaks_the_range_and_the_model_shows_it(design, values):
    codes = _codes(design, **values)
    found = check_codes(design, codes)
    assert not found.range_holds and not found.holds
    (path,) = found.bounds.unless
    model = design.model(warn=False)
    model.write({list(design.writable).index(name): code for name, code in codes.items()})
    model.run(found.witnesses[path].codes, raw=True)
    assert path in model.overflows


def test_against_the_ideal_the_new_filter_counts(design):
    design = replace(design, target=replace(design.target, reference="ideal"))
    codes = _codes(design, b0=0.375)
    for b0, holds in (0.375, True), (0.3751, False):
        assert check_codes(design, codes, [Linear(sos=((b0, 0, 0, 1, -0.5, 0),))]).holds == holds


def test_bad_codes_are_refused(design):
    path = next(iter(design.writable))
    for codes in {path: 1 << 15}, {path: 0.5}:
        with pytest.raises(InputError, match="-32768 to 32767"):
            check_codes(design, codes)
    with pytest.raises(InputError, match="Did you mean"):
        check_codes(design, {path + "x": 0})
