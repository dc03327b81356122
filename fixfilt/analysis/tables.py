"""The results of the analysis as rows of text, for the terminal and for the report."""

import math
from collections.abc import Mapping

from fixfilt.analysis.bounds.error import Bounds
from fixfilt.analysis.bounds.overflow import Witness
from fixfilt.analysis.bounds.ranges import NodeBound
from fixfilt.analysis.noise.measure import Measured
from fixfilt.analysis.noise.predict import Noise
from fixfilt.analysis.noise.spectrum import decibels
from fixfilt.analysis.noise.tone import Tone
from fixfilt.fixed.datapath import Datapath
from fixfilt.text import upper_text

TextRows = list[tuple[str, ...]]


def stage_rows(datapath: Datapath, register_widths: Mapping[int, list[int]]) -> TextRows:
    """Each stage's number and type, beside a row for each choice that was made for it."""
    rows: TextRows = []
    for number, stage in enumerate(datapath.stages, 1):
        notes = list(stage.choices)
        if number in register_widths:
            words = " ".join(map(str, register_widths[number]))
            notes.append(f"register widths, integrators then combs: {words}")
        rows.append((f"{number} {stage.type}", notes[0] if notes else ""))
        rows += [("", note) for note in notes[1:]]
    return rows


def _interval_text(low: float, high: float, digits: int) -> str:
    """Rounded outward, so that the text is a bound too."""
    if math.isinf(low) or math.isinf(high):
        return "no bound"
    sign = "-" if low < 0 else ""
    return f"{sign}{upper_text(-low, digits)} to {upper_text(high, digits)}"


def _overflow_verdict(path: str, node: NodeBound, bounds: Bounds, witness: Witness | None) -> str:
    text: str = node.verdict
    is_safe_alone = node.undisturbed is not None and node.undisturbed.safe
    causes = [other for other in node.unless if other != path]
    if witness is not None:
        count = len(witness.codes)
        text += ", by an input of 1 sample" if count == 1 else f", by an input of {count} samples"
        if witness.rate is not None:
            text += f" at rate {witness.rate}"
        if is_safe_alone:
            text += "; only after an earlier overflow"
    elif is_safe_alone:
        text += "; safe until an earlier overflow"
    elif causes:
        text += f": it depends on {causes[0]}"
        if len(causes) > 1:
            text += ", ..."
    if not node.safe and path not in bounds.unless:
        text += " (the output's clipping)"
    return text


def range_table(bounds: Bounds, witnesses: Mapping[str, Witness]) -> TextRows:
    """A heading, and a row for each signal. A range marked * holds until a signal overflows."""
    rows: TextRows = [("signal", "format", "range", "bits needed", "verdict")]
    for path, node in bounds.nodes.items():
        if node.verdict == "modular":
            rows.append((path, str(node.format), "", "", "wraps by design"))
            continue
        shown = node.undisturbed or node
        interval = _interval_text(*shown.values, 6)
        if shown.unless and shown.bits:
            interval += " *"
        verdict = _overflow_verdict(path, node, bounds, witnesses.get(path))
        rows.append((path, str(node.format), interval, str(shown.bits or ""), verdict))
    return rows


def _bias_text(bias: float) -> str:
    return f"{bias:+.3g}" if bias else "0"


def budget_table(bounds: Bounds, noise: Noise | None, measured: Measured | None) -> TextRows:
    """A heading; each quantizer's worst case and predicted noise; their sum; the measurement."""
    rows: TextRows = [("source", "worst case", "noise, rms", "of the power", "bias")]
    for source, interval in bounds.shares.items():
        predicted = ("", "", "")
        if noise is not None and source in noise.shares:
            share = noise.shares[source]
            percent = f"{100 * share.power / (noise.power or 1):.1f} %"
            predicted = (f"{math.sqrt(share.power):.3g}", percent, _bias_text(share.bias))
        rows.append((source, _interval_text(*interval, 3), *predicted))
    worst = bounds.linear_error_lsb
    predicted = ("", "", "") if noise is None else (f"{noise.rms:.3g}", "", _bias_text(noise.bias))
    rows.append(("all", upper_text(worst) if math.isfinite(worst) else "no bound", *predicted))
    if measured is not None:
        peak = f"{measured.peak_error:.3g}"
        rows.append(("measured", peak, f"{measured.rms:.3g}", "", _bias_text(measured.bias)))
    return rows


def noise_rows(noise: Noise | None, measured: Measured | None) -> TextRows:
    """Labels and texts: the prediction, the measurement, and the results for a sine."""
    if noise is None:
        return [("predicted", "no figure: a rounding error has no bound, or decays too slowly")]
    if not noise.power and (measured is None or not measured.power):
        return [("predicted", "none: nothing is rounded")]
    rows = _predicted_rows(noise)
    if measured is None:
        why = "no figure: the design has no bound, overflows at every level, or is too large to run"
        return [*rows, ("measured", why)]
    text = (
        f"{measured.power_dbfs:.2f} dBFS ± {measured.uncertainty_db:.2f} dB, over "
        f"{measured.samples} outputs for white noise at {measured.level:.3g} of full scale"
    )
    rows.append(("measured", text))
    if abs(measured.power_dbfs - noise.power_dbfs) > max(1, measured.uncertainty_db):
        rows.append(("", "the errors are not white and independent here: trust the measurement"))
    return rows + _tone_rows(measured.tone)


def _predicted_rows(noise: Noise) -> TextRows:
    rows: TextRows = [("predicted", f"{noise.power_dbfs:.2f} dBFS")]
    if noise.idle:
        names = ", ".join(noise.idle)
        rows.append(("", f"may be far too low: white noise moves {names} too little for its LSB"))
    peak = int(noise.density.argmax())
    peak_to_mean = noise.density[peak] * noise.frequencies[-1] / (noise.power or math.nan)
    if peak_to_mean > 0:  # It is NaN if there is no noise, or its spectrum is not known.
        excess = decibels(peak_to_mean)
        shape = f"peaks {excess:.1f} dB above its mean at {noise.frequencies[peak]:.4g} Hz"
        rows.append(("spectrum", "white" if excess < 1 else shape))
    return rows


def _tone_rows(tone: Tone | None) -> TextRows:
    if tone is None:
        return [("sine", "no figure: it does not pass, overflows, or is too slow for the record")]
    return [
        ("sine", f"{tone.frequency:.6g} Hz, {tone.level_dbfs:.1f} dBFS at the output"),
        ("SNR", f"{tone.snr_db:.1f} dB"),
        ("SINAD", f"{tone.sinad_db:.1f} dB"),
        ("SFDR", f"{tone.sfdr_db:.1f} dB"),
        ("ENOB", f"{tone.enob:.2f} bits"),
    ]
