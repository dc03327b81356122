"""Are the bounds true and tight, and does the predicted noise match? Tried on seeded random specs.

    python sim/studies/study_bounds.py [DESIGNS]

The reference is `tests.analysis.exact`: the equations in 400-bit arithmetic, sharing no code with
the analysis. Exits 1 if any input passes a bound.
"""

import math
import sys
import time
from pathlib import Path

import fixfilt
from fixfilt.analysis.bounds.error import bounds

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.analysis.trials import narrow_design, noise_gap, random_design, trial


def _slow_poles() -> float:
    """The CPU seconds for the bounds of four sections whose poles are 1e-5 from the circle."""
    r = 1 - 1e-5
    sos = [[1e-5, 0, -1e-5, 1, -2 * r * math.cos(0.01 + k * 1e-5), r * r] for k in range(4)]
    stage = {"type": "biquad", "sos": sos, "form": "df1"}
    stage |= {"coefficients": "s48/46", "state": "s48/44"}
    start = time.process_time()
    assert bounds(fixfilt.create(stage, sample_rate=48000, input="s16/15")).safe
    return time.process_time() - start


def _agreement(gaps: list[tuple[float, bool]], idle: bool) -> str:
    sizes = [abs(gap) for gap, called in gaps if called == idle]
    return (
        f"{sum(size <= 1 for size in sizes)} of {len(sizes)}; worst {max(sizes, default=0):.2f} dB"
    )


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    designs = [random_design(seed) for seed in range(count)]
    trials = [trial(design) for design in designs]
    reached = [share for each in trials for share in each.ranges_reached]
    errors = [each.error_reached for each in trials if each.error_reached is not None]
    gaps = [noise_gap(design) for design in designs]
    narrow = [noise_gap(narrow_design(seed)) for seed in range(count // 2)]
    broken = [fault for each in trials for fault in each.faults]
    least = math.floor(1e5 * min(reached)) / 1e3
    rows = {
        "Designs": count,
        "Bounds exceeded": len(broken),
        "Range limits that a worst-case input was built for": len(reached),
        "Smallest fraction of its limit that such an input reached": f"{least} %",
        "Largest error seen, as a fraction of its bound": f"{100 * max(errors):.1f} %",
        "Noise within 1 dB of the prediction": _agreement([(g, False) for g, _ in gaps], False),
        "The same for narrow filters with stated formats": _agreement(narrow, False),
        "The same where a quantizer is called idle": _agreement(narrow, True),
        "Bounds of order 8, poles 1e-5 from the circle": f"{_slow_poles():.1f} CPU s",
    }
    print("| Figure | Result |\n|---|---|")
    print("\n".join(f"| {label} | {value} |" for label, value in rows.items()))
    sys.exit("\n".join(broken) or None)


if __name__ == "__main__":
    main()
