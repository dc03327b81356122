"""Writable stages, and the writes for a new design."""

import numpy as np
import pytest
from scipy import signal

import fixfilt
from fixfilt import InputError
from fixfilt.analysis.bounds.error import bounds
from fixfilt.design.spec import Spec
from tests.sizing.specs import LOWPASS, create
from tests.support import random_codes

WRITABLE = LOWPASS | {"writable": True}


def bell(frequency, gain_db, **keys):
    return {"type": "peaking", "frequency": frequency, "q": 1, "gain_db": gain_db, **keys}


def after_writing(design, retuning, x):
    model = design.model(engine="python")
    model.write(retuning.writes)
    return model.run(x, raw=True)


@pytest.mark.parametrize(
    "keys",
    [{}, {"form": "df2"}, {"form": "df2t"}, {"form": "delta"}, {"error_feedback": True}],
)
@pytest.mark.parametrize(
    ("kind", "old", "new"), [("lowpass", 1000, 600), ("highpass", 23000, 22000)]
)
def test_the_writes_give_the_filter_that_scipy_designs(kind, old, new, keys):
    design = create(WRITABLE | keys | {"type": kind, "cutoff": old})
    retuning = design.retune(LOWPASS | {"type": kind, "cutoff": new})
    x = random_codes(design.input, 500) // 2
    y = after_writing(design, retuning, x)
    wanted = signal.sosfilt(signal.butter(4, new, kind, fs=48000, output="sos"), x)
    assert retuning.holds
    assert np.abs(y - wanted).max() < 3
    assert np.array_equal(y, retuning.design.run(x, raw=True))


@pytest.mark.parametrize("keys", [{}, {"state": "s24/21"}, {"form": "delta", "state": "s24/21"}])
def test_the_built_design_retunes_to_its_own_codes(keys):
    stage = WRITABLE | keys | {"order": 5, "family": "chebyshev1", "ripple_db": 1}
    design = create(stage)
    assert design.retune(stage).design.steps == design.steps


@pytest.mark.parametrize("gain_db", [-12, 12])
@pytest.mark.parametrize("octaves", [-1, 2])
def test_a_flat_equalizer_has_room_for_its_controls(gain_db, octaves):
    bands = [100, 800, 5000]
    design = create(*(bell(f, 0, writable=True) for f in bands))
    assert design.retune(*(bell(f * 2**octaves, gain_db) for f in bands)).holds


def test_writable_signals_and_those_after_them_saturate():
    design = create(LOWPASS, bell(500, 0, writable=True), LOWPASS)
    modes = [
        {e.overflow for b in stage.blocks for e in b.equations if e.name == "y"}
        for stage in design.stages
    ]
    assert modes == [{"wrap"}, {"saturate"}, {"saturate"}]


def test_each_guarantee_that_fails_is_reported():
    design = create(bell(1000, 0, writable=True))
    loud, slow = design.retune(bell(300, 30)), design.retune(bell(10, 6))
    assert not loud.guarantees.range_holds and not loud.holds
    with pytest.warns(fixfilt.OverflowWarning, match="s1_sos1"):
        after_writing(design, loud, np.round(32767 * np.sin(np.arange(900) / 25.5)).astype(int))
    assert slow.guarantees.range_holds and not slow.response_holds and not slow.holds
    assert "past the allowed 0.001" in str(slow)
    plain = create(bell(1000, 0, writable=True, form="df1")).retune(bell(50, 0))
    assert plain.guarantees.range_holds and not plain.guarantees.error_holds


def test_a_scheme_is_checked_for_the_new_design():
    design = create(WRITABLE | {"order": 6, "coefficients": "s12/10"})
    edges = {"passband": 1000, "stopband": 2000, "ripple_db": 0.1, "attenuation_db": 50}
    retuning = design.retune({"type": "lowpass", "family": "elliptic", **edges})
    assert not retuning.schemes[1].passed and not retuning.holds


def test_a_stage_may_take_another_type_with_fewer_sections():
    design = create(WRITABLE)
    retuning = design.retune({"type": "lpf1", "alpha": "1/4"})
    assert after_writing(design, retuning, [1024, 0, 0]).tolist() == [256, 192, 144]
    assert bounds(retuning.design).safe


def test_only_the_writable_stages_need_be_given_and_a_spec_may_change_the_rate():
    cic = {"type": "cic_decimator", "order": 2, "rate": 4}
    design = create(cic, bell(1000, 3, writable=True))
    writes = design.retune(bell(500, 6)).writes
    assert design.retune(cic, bell(500, 6)).writes == writes
    spec = Spec(sample_rate=96000, input="s16/15", stage=[cic, bell(1000, 6)])
    assert design.retune(spec).writes == writes
    assert design.retune(spec).design.sample_rate == 96000


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ([LOWPASS | {"order": 6}], "has 3 sections, and the core 2"),
        ([{"type": "decimate", "rate": 2}], "not made of second-order sections"),
        ([LOWPASS | {"coefficients": "s9/7"}], 'coefficients = "s9/7", but the core has'),
        ([LOWPASS | {"form": "delta"}], 'form = "delta", but the core has'),
        ([{"type": "biquad", "sos": [[99, 0, 0, 1, 0, 0]]}], "Build the core with coefficients"),
        ([bell(100, 4), LOWPASS], "stage 1: it differs from the core's"),
        ([LOWPASS] * 3, "3 stages were given"),
        ([], "0 stages were given"),
        ([Spec(sample_rate=1, input="s8/7", stage=[LOWPASS])], "the input is s8/7"),
    ],
)
def test_a_design_that_the_core_cannot_take_is_refused(new, message):
    with pytest.raises(InputError, match=message):
        create(bell(100, 3), WRITABLE).retune(*new)


def test_a_core_with_fixed_coefficients_is_refused():
    with pytest.raises(InputError, match="no coefficient is writable"):
        create(LOWPASS).retune(LOWPASS)


def test_the_figures_of_the_new_design_are_checked():
    design = create(bell(1000, 0, writable=True))
    notch = {"type": "notch", "frequency": 1000, "q": 2}
    assert design.retune(notch | {"gain_db": -30}).passed
    missed = design.retune(notch | {"gain_db": -180})
    assert not missed.passed and "MISSED: stage 1 misses `gain_db`" in str(missed)


def test_a_gain_of_one_at_dc_survives_retuning():
    retuned = create(WRITABLE).retune(WRITABLE | {"cutoff": 777}).design
    assert abs(retuned.run([25_000] * 2000, raw=True)[-1] - 25_000) <= 1
