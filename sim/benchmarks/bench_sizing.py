"""How long sizing takes, for ordinary filters and for those with the slowest poles.

python sim/benchmarks/bench_sizing.py
"""

import time

import fixfilt

ELLIPTIC = {"family": "elliptic", "ripple_db": 0.1, "attenuation_db": 100}
ORDERS = (8, 20)


def cases(order):
    yield "Butterworth low-pass, 5 kHz", {"type": "lowpass", "order": order, "cutoff": 5000}
    yield (
        "Elliptic low-pass, 100 Hz",
        {"type": "lowpass", "order": order, "cutoff": 100, **ELLIPTIC},
    )
    band = {"type": "bandpass", "order": order // 2, "cutoff": [995, 1005]}
    yield "Elliptic band-pass, 995-1005 Hz", band | ELLIPTIC
    yield "Butterworth low-pass, 1 Hz", {"type": "lowpass", "order": order, "cutoff": 1}


def seconds(stage, reference):
    start = time.process_time()
    fixfilt.create(stage, sample_rate=48000, input="s24/23", target={"reference": reference})
    return time.process_time() - start


def main():
    seconds({"type": "lowpass", "order": 2, "cutoff": 1000}, "ideal")  # Imports scipy.
    print('| Filter, 24 bits at 48 kHz | Order | CPU s | With `reference = "ideal"` |')
    print("|---|---|---|---|")
    for order in ORDERS:
        for name, stage in cases(order):
            times = " | ".join(f"{seconds(stage, each):.2f}" for each in ("quantized", "ideal"))
            print(f"| {name} | {order} | {times} |", flush=True)


if __name__ == "__main__":
    main()
