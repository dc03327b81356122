"""The results of the analysis as rows of text."""

import math
from collections.abc import Mapping

from fixfilt.analysis.bounds.error import Bounds
from fixfilt.analysis.bounds.overflow import Witness
from fixfilt.analysis.bounds.ranges import NodeBound
from fixfilt.analysis.noise.measure import Measured
from fixfilt.analysis.noise.predict import Noise, decibels
from fixfilt.text import upper_text

Rows = list[tuple[str, ...]]


def _span(low: float, high: float, digits: int) -> str:
    """Rounded outward, so that the text is a bound too."""
    if math.isinf(low) or math.isinf(high):
        return "no bound"
    return f"{'-' * (low < 0)}{upper_text(-low, digits)} to {upper_text(high, digits)}"


def _verdict(path: str, node: NodeBound, bounds: Bounds, witness: Witness | None) -> str:
    if node.verdict == "modular":
        return "wraps by design"
    text: str = node.verdict
    if witness:
        count = len(witness.codes)
        text += f", by an input of {count} sample{'s' * (count > 1)}"
        text += "" if witness.rate is None else f" at rate {witness.rate}"
    if node.undisturbed and node.undisturbed.safe:
        text += (
            "; only after an earlier overflow" if witness else "; safe until an earlier overflow"
        )
    elif not witness and (causes := [other for other in node.unless if other != path]):
        text += f": it depends on {causes[0]}{', ...' * (len(causes) > 1)}"
    return text + " (the output's clipping)" * (not node.safe and path not in bounds.unless)


def range_table(bounds: Bounds, witnesses: Mapping[str, Witness]) -> Rows:
    rows: Rows = [("signal", "format", "range", "bits needed", "verdict")]
    for path, node in bounds.nodes.items():
        shown, figures = node.undisturbed or node, ("", "")
        if node.verdict != "modular":
            span = _span(*shown.values, 6) + " *" * bool(shown.unless and shown.bits)
            figures = span, str(shown.bits or "")
        verdict = _verdict(path, node, bounds, witnesses.get(path))
        rows.append((path, str(node.format), *figures, verdict))
    return rows


def _signed(bias: float) -> str:
    return f"{bias:+.3g}" if bias else "0"


def budget_table(bounds: Bounds, noise: Noise | None, measured: Measured | None) -> Rows:
    """Each quantizer's worst case and predicted noise, their sum, and what was measured."""
    rows: Rows = [("source", "worst case", "noise, rms", "of the power", "bias")]
    for source, span in bounds.shares.items():
        figures = ("", "", "")
        if noise and (share := noise.shares.get(source)):
            part = f"{100 * share.power / (noise.power or 1):.1f} %"
            figures = f"{math.sqrt(share.power):.3g}", part, _signed(share.bias)
        rows.append((source, _span(*span, 3), *figures))
    worst = bounds.linear_error_lsb
    figures = (f"{noise.rms:.3g}", "", _signed(noise.bias)) if noise else ("", "", "")
    rows.append(("all", upper_text(worst) if math.isfinite(worst) else "no bound", *figures))
    if measured:
        figures = f"{measured.rms:.3g}", "", _signed(measured.bias)
        rows.append(("measured", f"{measured.peak_error:.3g}", *figures))
    return rows


def noise_rows(noise: Noise | None, measured: Measured | None) -> Rows:
    if noise is None:
        return [("predicted", "no figure: a rounding error has no bound, or decays too slowly")]
    if not noise.power and (not measured or not measured.power):
        return [("predicted", "none: nothing is rounded")]
    top = int(noise.density.argmax())
    excess = noise.density[top] * noise.frequencies[-1] / (noise.power or math.nan)
    rows: Rows = [("predicted", f"{noise.power_dbfs:.2f} dBFS")]
    if noise.idle:
        idle = ", ".join(noise.idle)
        rows.append(("", f"may be far too low: white noise moves {idle} too little for its LSB"))
    if excess > 0:
        peak = f"{decibels(excess):.1f} dB above its mean at {noise.frequencies[top]:.4g} Hz"
        rows.append(("spectrum", "white" if decibels(excess) < 1 else f"peaks {peak}"))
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
    if tone := measured.tone:
        rows += [
            ("sine", f"{tone.frequency:.6g} Hz, {tone.level_dbfs:.1f} dBFS at the output"),
            ("SNR", f"{tone.snr_db:.1f} dB"),
            ("SINAD", f"{tone.sinad_db:.1f} dB"),
            ("SFDR", f"{tone.sfdr_db:.1f} dB"),
            ("ENOB", f"{tone.enob:.2f} bits"),
        ]
    else:
        rows.append(
            ("sine", "no figure: it does not pass, overflows, or is too slow for the record")
        )
    return rows
