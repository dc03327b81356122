"""Speed of the compiled model, as ratios to scipy measured in the same run.

python sim/benchmarks/bench_model.py
"""

import time
import tracemalloc
from functools import partial

import cmsisdsp
import numpy as np
from apytypes import APyFixed, OverflowMode, QuantizationMode
from fxpmath import Fxp
from scipy import signal

import fixfilt
from fixfilt.design.filters.biquad import Biquad
from fixfilt.design.filters.cic import CicDecimator

SAMPLES = 2_000_000
RNG = np.random.default_rng(0)


def best_times(*functions, rounds=15):
    """The least time of each function. They take turns, so that all meet the same machine."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def butterworth(sections):
    """Sections of unity gain at DC, so that 18 bits hold every numerator."""
    sos = signal.butter(2 * sections, 0.2, output="sos")
    sos[:, :3] *= (sos[:, 3:].sum(axis=1) / sos[:, :3].sum(axis=1))[:, None]
    return sos


def cascade(sos, coefficients="s18/16", state="s24/20", channels=1):
    stage = Biquad(sos=sos, form="df1", coefficients=coefficients, state=state)
    return fixfilt.create(stage, sample_rate=48000, input="s16/15", channels=channels)


def noise(*shape):
    return RNG.integers(-(2**13), 2**13, shape)


def figure(number):
    return np.format_float_positional(number, 3, fractional=False, trim="-")


def row(case, samples, seconds, baseline, versus, compiling=None):
    compiled = f"{compiling * 1e3:.0f} ms" if compiling else ""
    print(
        f"| {case} | {figure(samples / seconds / 1e6)} | {figure(baseline / seconds)}× {versus} "
        f"| {compiled} |"
    )


def race(case, design, codes, baseline, versus):
    (first,) = best_times(partial(design.run, codes, raw=True), rounds=1)
    ours, theirs = best_times(partial(design.run, codes, raw=True), baseline)
    row(case, codes.size, ours, theirs, versus, compiling=first - ours)


def sosfilt(sos, codes):
    """scipy at its best: float64 ready made, and each channel contiguous."""
    return partial(signal.sosfilt, sos, np.ascontiguousarray(codes.T, dtype=np.float64))


def cmsis_q31(sos, codes):
    flat = np.rint(sos[:, [0, 1, 2, 4, 5]] * [1, 1, 1, -1, -1] * 2**30).astype(np.int32).ravel()
    instance = cmsisdsp.arm_biquad_casd_df1_inst_q31()
    cmsisdsp.arm_biquad_cascade_df1_init_q31(instance, len(sos), flat, np.zeros(4 * len(sos)), 1)
    return partial(cmsisdsp.arm_biquad_cascade_df1_q31, instance, (codes << 16).astype(np.int32))


def library_loop(sos_row, values, number, quantize):
    b0, b1, b2, _, a1, a2 = (number(c, 18, 16) for c in sos_row)
    x1 = x2 = y1 = y2 = number(0.0, 24, 20)
    for value in values:
        x = number(value, 16, 15)
        y = quantize(b0 * x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2)
        x1, x2, y1, y2 = x, x1, y, y1


def library_rows(sos, codes):
    loops = {
        "fxpmath": (
            200,
            lambda value, word, frac: Fxp(value, True, word, frac, rounding="around"),
            lambda total: Fxp(total, True, 24, 20, rounding="around"),
        ),
        "APyTypes": (
            20_000,
            lambda value, word, frac: APyFixed.from_float(value, bits=word, frac_bits=frac),
            lambda total: total.cast(4, 20, QuantizationMode.TIES_EVEN, OverflowMode.SAT),
        ),
    }
    for name, (count, *arithmetic) in loops.items():
        loop = partial(library_loop, sos[0].tolist(), (codes[:count] / 2**15).tolist(), *arithmetic)
        theirs, scipy = best_times(loop, sosfilt(sos, codes), rounds=3)
        row(f"1 section, {name} loop", count, theirs, scipy * count / len(codes), "`sosfilt`")


def streaming(design):
    block = noise(100_000)

    def stream(blocks):
        model = design.model()
        for _ in range(blocks):
            model.run(block, raw=True)

    def peak(blocks):
        tracemalloc.start()
        stream(blocks)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    short, long = best_times(partial(stream, 200), partial(stream, 2000), rounds=3)
    print(
        f"\nStreaming 200 M samples against 20 M: {long / short:.2f}× the time, "
        f"{peak(2000) / peak(200):.2f}× the peak memory."
    )


def main():
    one, four, codes, many = butterworth(1), butterworth(4), noise(SAMPLES), noise(SAMPLES // 8, 8)
    cascade(one, state="s20/16").run(codes[:1], raw=True)  # Loads LLVM.
    print("| Case | M samples/s | Speed | Compiling |\n|---|---|---|---|")
    race("1 section", cascade(one), codes, sosfilt(one, codes), "`sosfilt`")
    race("4 sections", cascade(four), codes, sosfilt(four, codes), "`sosfilt`")
    ours, theirs = best_times(partial(cascade(four).run, codes, raw=True), cmsis_q31(four, codes))
    row("4 sections", SAMPLES, ours, theirs, "`cmsisdsp` q31")
    race(
        "4 sections, 8 channels", cascade(four, channels=8), many, sosfilt(four, many), "`sosfilt`"
    )
    wide = cascade(four, "s36/34", "s48/44")
    race("4 sections, sums past 64 bits", wide, codes, sosfilt(four, codes), "`sosfilt`")
    cic = fixfilt.create(CicDecimator(order=4, rate=25), sample_rate=1_200_000, input="s16/15")
    taps = np.polynomial.polynomial.polypow(np.ones(25), 4) / 25**4
    decimate = partial(signal.upfirdn, taps, codes.astype(np.float64), down=25)
    race("CIC, order 4, rate 25", cic, codes, decimate, "`upfirdn`")
    library_rows(one, codes)
    streaming(cascade(four))


if __name__ == "__main__":
    main()
