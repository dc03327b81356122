"""Every public call keeps its parameters, their order, their kinds and their defaults."""

import inspect
from inspect import Parameter

import pytest

import fixfilt
from fixfilt.testing import assert_matches

# A default of ... stands for an empty mapping, however that is spelled.
PACKAGE = {
    "load": lambda path: None,
    "create": lambda *stages, **keys: None,
    "read_coefficients": lambda path, *, convention=None: None,
    "sweep": lambda spec, *, stage=None, executor=None, progress=None, **axes: None,
    "Format": lambda signed, word, frac: None,
}


def nearest(cutoff, *, sample_rate, types=("lpf1", "lpf2", "lpf6"), count=3, shift_only=False): ...


def antialias(
    *,
    sample_rate,
    length=None,
    decimate=None,
    order=None,
    rate=None,
    low_rate=False,
    cutoff=None,
    tolerance=0.05,
    passband=None,
    ripple_db=None,
    peak_db=0.0,
    stopband=None,
    attenuation_db=None,
    types=("lpf2", "lpf4", "lpf7"),
    shift_only=False,
    rank="balanced",
    count=5,
): ...


def dut(
    files,
    top=None,
    *,
    ports=...,
    ties=...,
    parameters=...,
    includes=(),
    defines=...,
    interface="auto",
    reset="auto",
    reset_clocks=16,
    spacing=None,
    hold=False,
    steady=False,
    latency=None,
    phase=None,
): ...


class Design:
    def run(self, x, *, raw=False): ...
    def model(self, *, probes=(), engine="compiled", warn=True): ...
    def reference(self, x, *, raw=False, coefficients="ideal"): ...
    def response(self, version="quantized", stage=None): ...
    def profile(self, version="quantized", stage=None, *, at=(), samples=0): ...
    def analyze(self, *, rate=None, tone=None, record=None): ...
    def at_rate(self, rate): ...
    def retune(self, *new): ...
    def plan(self): ...
    def core(self): ...
    def verilog(self): ...
    def verify(
        self,
        *,
        simulator="auto",
        effort="standard",
        verilog=None,
        dut=None,
        seed=0,
        samples=0,
        vcd=None,
        progress=None,
    ): ...
    def simulate(
        self,
        x,
        *,
        raw=False,
        simulator="auto",
        verilog=None,
        dut=None,
        writes=None,
        rate=None,
        pace="mixed",
        seed=0,
    ): ...
    def compare(self, x, captured, *, raw=False, offset=None, warm_up=0): ...
    def synthesize(self, target="ecp5", *, seeds=(1,)): ...
    def export(self, kind, *, stages=()): ...
    def report(self, *, verification=None, synthesis=None): ...
    def plot(self, name="magnitude"): ...
    def save(self, path): ...


class Model:
    def run(self, x, *, raw=False): ...
    def trace(self, x, *, raw=False): ...
    def reset(self): ...
    def write(self, writes): ...


def methods(owner):
    return [name for name in vars(owner) if not name.startswith("_")]


def assert_accepts(current, released):
    """Each call that `released` takes means the same to `current`."""
    signature = inspect.signature(current)
    now = signature.parameters
    then = inspect.signature(released).parameters
    for place, (name, old) in enumerate(then.items()):
        if old.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            assert old.kind in [new.kind for new in now.values()], name
            continue
        assert name in now
        assert now[name].kind in (old.kind, Parameter.POSITIONAL_OR_KEYWORD), name
        if old.kind == Parameter.POSITIONAL_OR_KEYWORD:
            assert list(now).index(name) == place, name
        if old.default is ...:
            assert now[name].default is not Parameter.empty, name
        elif name == "types":  # There may be more types to list.
            assert set(old.default) <= set(now[name].default)
        elif old.default is not Parameter.empty:
            assert now[name].default == old.default, name
    # Nothing new is required.
    named = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
    signature.bind(**{name: None for name, old in then.items() if old.kind in named})


@pytest.mark.parametrize("name", PACKAGE)
def test_functions(name):
    assert_accepts(getattr(fixfilt, name), PACKAGE[name])


def test_the_design_tools_and_dut():
    assert_accepts(fixfilt.nearest, nearest)
    assert_accepts(fixfilt.antialias, antialias)
    assert_accepts(fixfilt.Dut, dut)


@pytest.mark.parametrize("name", methods(Design))
def test_design(name):
    assert_accepts(getattr(fixfilt.Design, name), getattr(Design, name))


def test_model():
    model = fixfilt.load("tone.toml").model(engine="python")
    for name in methods(Model):
        assert_accepts(getattr(model, name), getattr(Model(), name))


def test_assert_matches():
    assert_accepts(assert_matches, lambda design, x, y, *, raw=False, align=False: None)


def test_scoreboard():
    pytest.importorskip("cocotb")
    from fixfilt.cocotb import Scoreboard

    def released(design, dut, *, ports=None, reset_active_low=False, patience=10000): ...

    assert_accepts(Scoreboard, released)


def test_the_names_of_the_package():
    names = {*PACKAGE, "Design", "Dut", "antialias", "nearest", "stages"}
    assert names | {"InputError", "ToolError", "OverflowWarning"} <= set(fixfilt.__all__)
    assert issubclass(fixfilt.InputError, ValueError)
    assert issubclass(fixfilt.ToolError, RuntimeError)
    assert issubclass(fixfilt.OverflowWarning, Warning)
