"""The Verilog of every stage type against its model."""

import re

import numpy as np
import pytest

import fixfilt
from fixfilt.design.catalogue import EXAMPLES
from fixfilt.design.filters.cic import CicDecimator
from fixfilt.design.filters.compensator import CicCompensator
from fixfilt.design.filters.fir import Decimate, MovingAverage
from fixfilt.design.filters.lpf import DcBlocker, Lpf1, Lpf2, Lpf3, Lpf4, Lpf5, Lpf6, Lpf7
from fixfilt.hdl.verilog import to_verilog
from fixfilt.verify.run import simulate, verify
from tests.support import needs

pytestmark = needs("iverilog")

CHAINS = {
    "anti-alias pair": [MovingAverage(length=12), Lpf4(alpha="1/12", beta="1/4"), Decimate(rate=6)],
    "any n": [Lpf1(alpha="1/12"), Lpf2(alpha="2/25"), Lpf6(alpha="1/50", beta="3/16")],
    "compensated": [CicDecimator(order=4, rate=5), CicCompensator(kind="biquad")],
}


def create(*stages, **keys):
    return fixfilt.create(*stages, sample_rate=48000, input="s16/15", **keys)


def assert_verifies(design):
    result = verify(design, effort="quick", simulator="icarus")
    assert result.passed, "\n".join(result.lines())


@pytest.mark.slow
@pytest.mark.parametrize("stage", EXAMPLES, ids=lambda stage: stage.type)
def test_each_stage_type(stage):
    assert_verifies(create(stage(**EXAMPLES[stage])))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (i > 0)) for i, name in enumerate(CHAINS)],
)
def test_chains(name):
    assert_verifies(create(*CHAINS[name], rounding="floor"))


@pytest.mark.parametrize("multipliers", ["auto", "dsp"])
def test_powers_of_two_leave_no_multiplier_in_the_verilog(multipliers):
    stages = [
        DcBlocker(alpha="1/256"),
        Lpf1(alpha="1/16"),
        Lpf2(alpha="1/8"),
        Lpf3(alpha="1/16", beta="1/4"),
        Lpf4(alpha="1/16", beta="1/4"),
        Lpf5(alpha1="1/32"),
        Lpf6(alpha="1/128", beta="1/8"),
        Lpf7(alpha="1/16", beta="1/4", k="1/8"),
        MovingAverage(length=16),
    ]

    def products(*stages):
        design = create(*stages, target={"multipliers": multipliers})
        code = re.sub(r"//.*|(?s:/\*.*?\*/)", "", to_verilog(design))
        return re.findall(r" [*/%] ", code)

    assert not products(*stages)
    assert products(Lpf1(alpha="1/16", writable=True))


@pytest.mark.slow
@needs("verilator")
def test_a_long_average_is_in_ram_and_right_from_the_first_sample():
    design = create(MovingAverage(length=65536), rounding="floor")
    depths = re.findall(r"reg \[15:0\] \S+ +\[(\d+):(\d+)\];", to_verilog(design))
    assert [max(map(int, ends)) >= 65000 for ends in depths] == [True]
    x = np.random.default_rng(0).integers(-1000, 32768, 140000)
    totals = np.cumsum(np.r_[[0] * 65536, x])
    found = simulate(design, x, simulator="verilator")
    assert np.array_equal(found, (totals[65536:] - totals[:-65536]) >> 16)
    result = verify(design, simulator="verilator")
    assert result.passed, "\n".join(result.lines())
