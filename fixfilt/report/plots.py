"""The report's plots, one at a time, as Bokeh figures."""

from typing import Any

from bokeh.plotting import figure

from fixfilt.errors import InputError, suggest
from fixfilt.fixed.datapath import Datapath
from fixfilt.report import bars, hardware
from fixfilt.report.chain import Chain
from fixfilt.report.chart import Chart
from fixfilt.report.curves import CURVES, Curves
from fixfilt.report.figures import standalone_figure
from fixfilt.report.signals import SignalRun, Waveform
from fixfilt.verdict.analysis import analyze

_SIGNAL_OPTIONS = ("signal", "frequency", "level_db")
_OPTIONS = {
    **dict.fromkeys(CURVES, ("stage", "log")),
    **dict.fromkeys(("poles", "pole_detail", "step", "impulse"), ("stage",)),
    "ranges": (),
    "budget": (),
    "output": _SIGNAL_OPTIONS,
    "error": _SIGNAL_OPTIONS,
    "spectrum": (*_SIGNAL_OPTIONS, "log"),
    "hardware": ("verification", "stimulus"),
    "hardware_error": ("verification", "stimulus"),
}


def _hardware_chart(name: str, verification: Any = None, stimulus: str | None = None) -> Chart:
    if not isinstance(verification, hardware.Verification):
        raise InputError(f"the plot {name!r} needs a result. Give verification=design.verify().")
    run = hardware.run_to_plot(verification, stimulus)
    if run is None:
        raise InputError("the core put out nothing to plot. Read the verification's lines().")
    return hardware.outputs(run) if name == "hardware" else hardware.differences(run)


def chart(datapath: Datapath, name: str, **options: Any) -> Chart:
    """The data that `plot` draws. Raises `InputError` for an unknown name or option."""
    if not isinstance(name, str) or name not in _OPTIONS:
        raise InputError(f"there is no plot {name!r}. {suggest(name, _OPTIONS)}")
    for option in options:
        if option not in _OPTIONS[name]:
            remedy = suggest(option, _OPTIONS[name]) if _OPTIONS[name] else "It takes none."
            raise InputError(f"the plot {name!r} has no option `{option}`. {remedy}")
    if name.startswith("hardware"):
        return _hardware_chart(name, **options)
    if name == "ranges":
        return bars.ranges(analyze(datapath))
    if name == "budget":
        return bars.budget(analyze(datapath))
    chain = Chain.of(datapath).only(options.pop("stage", None))
    curves = Curves(chain, log=options.pop("log", None))
    if name in CURVES:
        return curves.chart(name)
    trial = SignalRun.of(datapath, Waveform(**options))
    if name == "spectrum":
        return trial.spectrum(curves.log)
    return trial.output() if name == "output" else trial.error()


def plot(datapath: Datapath, name: str = "magnitude", **options: Any) -> figure:
    """One of the report's plots, to show, save or draw on with Bokeh."""
    return standalone_figure(chart(datapath, name, **options))
