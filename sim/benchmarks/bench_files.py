"""Peak memory of `fixfilt run` on long files of each kind, beside that on files a tenth as long.

python sim/benchmarks/bench_files.py [GB]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from numpy.lib import format as npy

SPEC = Path(__file__).parents[2] / "hdl/iq_decimator.toml"
CODES = np.random.default_rng(0).integers(-(2**10), 2**10, (1 << 16, 2), dtype=np.int16)


def write(path, size):
    """About `size` bytes of two-channel noise."""
    if path.suffix == ".wav":
        with soundfile.SoundFile(path, "w", 48000, 2, "PCM_16") as sound:
            for _ in range(size // CODES.nbytes):
                sound.write(CODES)
        return
    text = "".join(f"{i},{q}\n" for i, q in CODES.tolist()).encode()
    block = text if path.suffix == ".csv" else CODES.tobytes()
    count = size // len(block)
    with path.open("wb") as file:
        if path.suffix == ".npy":
            header = {"descr": "<i2", "fortran_order": False, "shape": (count * len(CODES), 2)}
            npy.write_array_header_1_0(file, header)
        for _ in range(count):
            file.write(block)


def measure(folder, ending, size):
    """Peak resident megabytes and processor seconds of the whole command."""
    source, result = folder / f"in{ending}", folder / f"out{ending}"
    write(source, size)
    command = [sys.executable, "-m", "fixfilt", "run", SPEC, source, "-o", result, "--raw"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(process.stderr.read().decode())
    source.unlink()
    return usage.ru_maxrss * 1024 / 1e6, usage.ru_utime + usage.ru_stime  # Linux counts KiB.


def main():
    gigabytes = float(sys.argv[1]) if sys.argv[1:] else 1.0
    size = int(gigabytes * 1e9)
    print(f"| {gigabytes:g} GB of | Peak memory | Against a tenth of the file | Processor time |")
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for ending in (".wav", ".npy", ".cs16", ".csv"):
            (short, _), (peak, seconds) = (
                measure(Path(folder), ending, n) for n in (size // 10, size)
            )
            print(
                f"| `{ending}` | {peak:.0f} MB | {peak / short:.2f}× | {seconds:.0f} s |",
                flush=True,
            )


if __name__ == "__main__":
    main()
