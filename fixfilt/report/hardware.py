"""Charts of what a simulated core put out, against the model and scipy."""

from typing import Any

import numpy as np

from fixfilt.errors import InputError, suggest
from fixfilt.report.chart import Chart, axis_limits, minmax_points
from fixfilt.verify.findings import StimulusResult
from fixfilt.verify.result import Verification

_POINTS = 3000


def run_to_plot(verification: Verification, stimulus: str | None = None) -> StimulusResult | None:
    """The run named `stimulus`, or else the most informative. None if no run has any output."""
    runs = {run.name: run for run in verification.runs if len(run.trace.hardware)}
    if stimulus is not None and stimulus not in runs:
        raise InputError(f"no stimulus {stimulus!r} was traced. {suggest(stimulus, runs)}")
    if stimulus is not None:
        return runs[stimulus]

    def preference(run: StimulusResult) -> tuple[bool, ...]:
        return (
            run.failure is not None,
            run.trace.ideal is not None,
            not run.overflows,
            "sweep" in run.name,
            "noise" in run.name,
        )

    return max(runs.values(), key=preference, default=None)


def _chart(title: str, y_label: str, layers: dict[str, Any]) -> Chart:
    drawn = {name: y for name, y in layers.items() if y is not None}
    lines = {
        name: minmax_points(np.arange(len(y), dtype=float), y, _POINTS) for name, y in drawn.items()
    }
    return Chart(
        title=title,
        x_label="output sample",
        y_label=y_label,
        x_limits=(0, max(1, *(len(y) - 1 for y in drawn.values()))),
        y_limits=axis_limits(drawn.values(), 1.0),
        layers=lines,
    )


def outputs(run: StimulusResult) -> Chart:
    """The outputs of the hardware, the model and scipy, overlaid."""
    trace = run.trace
    codes = {"model": trace.model.astype(np.float64), "hardware": trace.hardware.astype(np.float64)}
    return _chart(f"Output for “{run.name}”", "output code", {"scipy": trace.ideal, **codes})


def differences(run: StimulusResult) -> Chart:
    """The hardware's output minus that of the model, and minus that of scipy."""
    trace = run.trace

    def hardware_minus(reference: Any) -> Any:
        if reference is None:
            return None
        count = min(len(trace.hardware), len(reference))
        # As Python's integers, so that a wrong low bit of a wide word still shows.
        return (trace.hardware[:count].astype(object) - reference[:count]).astype(np.float64)

    references = {
        "from_ideal": trace.ideal,
        "from_quantized": trace.quantized,
        "from_model": trace.model,
    }
    layers = {name: hardware_minus(reference) for name, reference in references.items()}
    return _chart("The hardware's error", "LSB of the output", layers)
