"""The verdict's estimates of size and clock, as ratios to what Yosys and nextpnr give on ECP5.

    python sim/benchmarks/bench_estimates.py

None of these designs was among those that the estimates' constants were fitted to.
"""

from scipy import signal

import fixfilt

AUDIO = {"sample_rate": 48_000, "input": "s24/23"}
ADC = {"sample_rate": 20e6, "input": "s14/13"}
SHARED = {"target": {"clock": 50e6}}
CHEBYSHEV = {"type": "lowpass", "family": "chebyshev1", "order": 5, "ripple_db": 0.2}
TAPS = {"type": "fir", "taps": signal.firwin(27, 0.35)}

DESIGNS = {
    "Chebyshev 5, parallel": ([CHEBYSHEV | {"cutoff": 1.5e6}], ADC),
    "Chebyshev 5, serial": ([CHEBYSHEV | {"cutoff": 3000}], AUDIO | SHARED),
    "Band-pass 4, four channels, serial": (
        [{"type": "bandpass", "order": 2, "cutoff": [300, 3400]}],
        AUDIO | SHARED | {"channels": 4},
    ),
    "Notch, parallel": ([{"type": "notch", "frequency": 455e3, "q": 3}], ADC),
    "27 taps, parallel": ([TAPS], ADC),
    "27 taps, serial": ([TAPS], AUDIO | SHARED),
    "CIC decimator 5 by 20, compensated": (
        [{"type": "cic_decimator", "order": 5, "rate": 20}, {"type": "cic_compensator"}],
        ADC | {"target": {"clock": 80e6}},
    ),
    "CIC interpolator 3 by 16": ([{"type": "cic_interpolator", "order": 3, "rate": 16}], AUDIO),
    "Average of 200, DC blocker": (
        [{"type": "moving_average", "length": 200}, {"type": "dc_blocker", "alpha": "1/1024"}],
        ADC,
    ),
    "LPF6": ([{"type": "lpf6", "alpha": "1/512", "beta": "1/16"}], ADC),
}


def main():
    print("| Design | Logic | Flip-flops | MHz | DSP | Block RAM |\n|---|--:|--:|--:|--:|--:|")
    for title, (stages, keys) in DESIGNS.items():
        design = fixfilt.create(*stages, **keys)
        plan, found = design.plan(), design.synthesize("ecp5")
        ratios = [
            f"{getattr(plan, key) / getattr(found, key):.2f}"
            for key in ("logic", "flip_flops", "mhz")
        ]
        counts = [
            f"{getattr(plan, key)} for {getattr(found, key)}" for key in ("dsps", "block_rams")
        ]
        print(f"| {title} | {' | '.join(ratios + counts)} |", flush=True)
    print(f"\nMeasured with {' and '.join(found.tools)}.")


if __name__ == "__main__":
    main()
