"""A user who does as a remedy says meets the requirement, with the figure that it promised."""

import json
import re
import tomllib

import pytest
from scipy import signal

import fixfilt
from tests.sizing.specs import create
from tests.verdict.specs import MICROPHONE, row, warnings_of

CIC = {"type": "cic_decimator", "order": 3, "rate": 8}
LOWPASS = {"type": "lowpass", "order": 3, "cutoff": 2000}
SHORT = {"form": "df1", "coefficients": "s10/8"}
ELLIPTIC = LOWPASS | {"family": "elliptic", "order": 6, "ripple_db": 0.5, "attenuation_db": 50}
SCHEME = {"type": "lowpass", "passband": 2000, "stopband": 5000}
SCHEME |= {"ripple_db": 1, "attenuation_db": 40}
BANDS = {"passband": 1000, "stopband": 5000}


def edited(stages, remedy):
    number, changes = re.search(r"In stage (\d+), (.+?) (?:reaches|keeps)", remedy).groups()
    keys = tomllib.loads(changes.replace(" and ", "\n"))
    return [stage | keys if n == int(number) else stage for n, stage in enumerate(stages, 1)]


@pytest.mark.parametrize(
    ("stages", "keys", "name", "stage"),
    [
        (MICROPHONE, {"sample_rate": 768_000}, "attenuation_db", 2),
        ([CIC], {"target": {"passband": 1000, "attenuation_db": 80}}, "attenuation_db", None),
        ([LOWPASS], {"target": BANDS | {"attenuation_db": 60}}, "attenuation_db", None),
        ([LOWPASS], {"target": {"passband": 1200, "ripple_db": 0.01}}, "ripple_db", None),
        ([ELLIPTIC], {"target": BANDS | {"attenuation_db": 70}}, "attenuation_db", None),
        ([ELLIPTIC], {"target": {"passband": 2000, "ripple_db": 0.1}}, "ripple_db", None),
        ([SCHEME], {"target": BANDS | {"attenuation_db": 70}}, "attenuation_db", None),
        ([ELLIPTIC | SHORT], {}, "ripple_db", 1),
        ([LOWPASS | SHORT], {"target": {"max_response_error": 1e-4}}, "max_response_error", None),
        (
            [{"type": "notch", "frequency": 1000, "q": 2, "gain_db": -70} | SHORT],
            {},
            "gain_db",
            1,
        ),
    ],
)
def test_the_named_change_meets_the_requirement(stages, keys, name, stage):
    missed = row(create(*stages, **keys), name, stage)
    assert not missed["met"]
    mended = row(create(*edited(stages, missed["remedy"]), **keys), name, stage)
    promised = float(re.search(r"reaches (-?[\d.]+(e-\d+)?)", missed["remedy"])[1])
    assert mended["met"] and mended["got"] == pytest.approx(promised, rel=0.011)


def test_the_least_order_of_a_cic_is_named():
    keys = {"target": {"passband": 1000, "attenuation_db": 80}}
    (stage,) = edited([CIC], row(create(CIC, **keys), "attenuation_db")["remedy"])
    lower = stage | {"order": stage["order"] - 1}
    assert not row(create(lower, **keys), "attenuation_db")["met"]


def test_droop_asks_for_a_compensator():
    keys = {"target": {"passband": 1000, "ripple_db": 0.05}}
    assert (
        "`cic_compensator` stage after stage 1" in row(create(CIC, **keys), "ripple_db")["remedy"]
    )
    assert row(create(CIC, {"type": "cic_compensator"}, **keys), "ripple_db")["met"]


@pytest.mark.parametrize(("passband", "stopband"), [(1000, 4000), (6000, 2000)])
def test_supplied_taps_are_told_what_they_can_give(passband, stopband):
    values = signal.firwin(41, 3000, pass_zero=passband < stopband, fs=48_000)
    taps = {"type": "fir", "taps": values}
    target = {"passband": passband, "stopband": stopband, "attenuation_db": 40}
    remedy = row(create(taps, target=target), "attenuation_db")["remedy"]
    for key in ("stopband", "attenuation_db"):
        value = float(re.search(rf"{key} = ([\d.]+\d)", remedy)[1])
        assert row(create(taps, target=target | {key: value}), "attenuation_db")["met"]


def test_short_coefficients_that_miss_no_stated_figure_still_draw_a_warning():
    stages = [LOWPASS | SHORT]
    warning = warnings_of(create(*stages)).partition("With these coefficients")[2]
    assert "The gain at DC is" in warning
    assert not warnings_of(create(*edited(stages, warning)))


def test_a_change_of_design_that_stated_coefficients_would_spoil_says_so():
    stage = ELLIPTIC | {"type": "highpass", "order": 4, "cutoff": 300}
    keys = {"target": {"passband": 6000, "stopband": 50, "attenuation_db": 65}}
    remedy = row(create(stage | {"coefficients": "s14/12"}, **keys), "attenuation_db")["remedy"]
    assert remedy.endswith("with `coefficients` left out.")
    assert row(create(*edited([stage], remedy), **keys), "attenuation_db")["met"]


def test_a_null_that_has_moved_is_not_given_an_absurd_size():
    stage = ELLIPTIC | {"type": "highpass", "order": 4, "cutoff": 300, "coefficients": "s14/12"}
    assert "over 40 dB off at 0 Hz" in warnings_of(create(stage))


def test_damaged_keys_in_a_lock_file_cost_only_the_remedy(tmp_path):
    path = tmp_path / "a.lock.json"
    create(CIC, target={"passband": 1000, "attenuation_db": 80}).save(path)
    data = json.loads(path.read_text())
    data["stages"][0]["keys"]["order"] = "three"
    path.write_text(json.dumps(data))
    missed = row(fixfilt.load(path), "attenuation_db")
    assert not missed["met"] and "order" not in missed["remedy"]
