"""Writing codes to a signal file, without losing a bit. The file's name picks the kind."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Context, Decimal
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fixfilt.errors import InputError
from fixfilt.files.atomic import whole_file
from fixfilt.files.signals.binary import UNTYPED, SampleType
from fixfilt.fixed.arrays import Codes, to_floats, to_values
from fixfilt.fixed.formats import Format, signed_bits

_TEXT = {".txt": " ", ".dat": " ", ".csv": ",", ".tsv": "\t", ".hex": " ", ".mem": " "}
_EXACT = Context(prec=3000)
_LARGEST_WAV = (1 << 32) - 4096


class _Output:
    def __init__(self, path: Path, format: Format, raw: bool, rate: Fraction) -> None:
        self.path = path
        self.format = format
        self.raw = raw
        self.rate = rate
        self.suffix = path.suffix.lower()
        self.bits = signed_bits(format.min_code, format.max_code)
        self.notes: list[str] = []

    def refuse(self, problem: str) -> InputError:
        return InputError(problem, (str(self.path),))

    def too_wide(self) -> InputError:
        return self.refuse(f"cannot hold {self.format} exactly. Write .txt, .csv or .hex.")

    def floats(self, codes: Codes, precision: int) -> NDArray[np.float64]:
        format = self.format
        if format.word > precision or abs(format.frac) > (90 if precision < 53 else 900):
            raise self.too_wide()
        return codes.astype(np.float64) if self.raw else to_floats(codes, format)

    def text(self, path: Path, blocks: Iterator[Codes]) -> None:
        format = self.format
        with path.open("w", encoding="ascii", newline="\n") as file:
            for codes in blocks:
                spell: Callable[[Any], str] = repr
                if self.suffix in (".hex", ".mem"):
                    codes = codes.astype(object) & ((1 << format.word) - 1)
                    spell = f"{{:0{math.ceil(format.word / 4)}x}}".format
                elif not self.raw:
                    codes = to_values(codes, format)
                    spell = _exact_decimal if codes.dtype == object else repr
                cells = map(spell, codes.ravel().tolist())
                rows = map(_TEXT[self.suffix].join, zip(*[cells] * codes.shape[1], strict=True))
                file.write("\n".join([*rows, ""]))

    def npy(self, path: Path, blocks: Iterator[Codes]) -> None:
        if self.raw and self.bits > 64:
            raise self.too_wide()
        rows = 0
        channels = 1
        kind = "<i8" if self.raw else "<f8"
        with path.open("wb") as file:

            def write_header() -> None:  # numpy pads it, so that the row count can grow in place.
                shape = (rows,) if channels == 1 else (rows, channels)
                header = {"descr": kind, "fortran_order": False, "shape": shape}
                npy.write_array_header_1_0(file, header)

            write_header()
            for codes in blocks:
                file.write((codes if self.raw else self.floats(codes, 53)).astype(kind).tobytes())
                rows += len(codes)
                channels = codes.shape[1]
            file.seek(0)
            write_header()

    def wav(self, path: Path, blocks: Iterator[Codes]) -> None:
        rate = round(self.rate)
        if not 1 <= rate < 1 << 31:
            raise self.refuse(f"cannot have a rate of {float(self.rate):g} Hz. Write .npy or .csv.")
        if rate != self.rate:
            self.notes.append(
                f"{self.path}: its rate of {float(self.rate):.9g} Hz reads {rate} Hz."
            )
        needed = self.bits if self.raw else self.format.frac + 1
        pcm = next((bits for bits in (16, 24, 32) if self.bits <= needed <= bits), None)
        if pcm is None and (self.raw or self.format.word > 53):
            raise self.too_wide()
        subtype = f"PCM_{pcm}" if pcm else "FLOAT" if self.format.word <= 24 else "DOUBLE"
        size = (pcm or (32 if subtype == "FLOAT" else 64)) // 8
        first = next(blocks)
        written = 0
        peak = 0.0
        with _new_wav(path, rate, first.shape[1], subtype) as file:
            for codes in chain([first], blocks):
                written += codes.size * size
                if written > _LARGEST_WAV:
                    raise self.refuse("would pass WAV's limit of 4 GiB. Write .npy.")
                if pcm:
                    file.write((codes << (32 - (pcm if self.raw else needed))).astype(np.int32))
                else:
                    values = self.floats(codes, 24 if subtype == "FLOAT" else 53)
                    peak = max(peak, float(np.abs(values).max(initial=0)))
                    file.write(values)
        if peak > 1:
            self.notes.append(
                f"{self.path}: its values reach {peak:.5g}, and players clip at 1. "
                "Give --raw to write the codes as PCM."
            )

    def binary(self, path: Path, blocks: Iterator[Codes]) -> None:
        format = self.format
        sample = SampleType.named(self.suffix[1:])
        if sample is None:
            bits = next((bits for bits in (8, 16, 32) if format.word <= bits), 64)
            sample = SampleType("i" if format.signed else "u", bits, "<", self.suffix == ".iq")
            name = f"{'s' if format.signed else 'u'}{bits}"
            self.notes.append(f"{self.path}: holds codes as little-endian {name}.")
        needed = self.bits if sample.kind == "i" else format.word
        if sample.kind != "f" and (needed > sample.bits or (sample.kind == "u" and format.signed)):
            raise self.too_wide()
        with path.open("wb") as file:
            for codes in blocks:
                if sample.complex and codes.shape[1] != 2:
                    raise self.refuse(f"is for I/Q pairs, not {codes.shape[1]} channels. Use .bin.")
                if sample.kind == "f":
                    codes = self.floats(codes, 24 if sample.bits == 32 else 53)
                file.write(sample.pack(codes))

    def writer(self) -> Callable[[Path, Iterator[Codes]], None]:
        if self.suffix in _TEXT:
            return self.text
        if self.suffix in UNTYPED or SampleType.named(self.suffix[1:]):
            return self.binary
        if self.suffix in (".npy", ".wav"):
            return self.npy if self.suffix == ".npy" else self.wav
        raise self.refuse(
            "has no known ending. Use .txt, .csv, .hex, .npy, .wav, .bin, or a type as .s16."
        )


@contextmanager
def _new_wav(path: Path, rate: int, channels: int, subtype: str) -> Iterator[Any]:
    import soundfile

    try:
        with soundfile.SoundFile(path, "w", rate, channels, subtype, format="WAV") as file:
            yield file
    except soundfile.LibsndfileError as error:
        raise OSError(error.error_string.rstrip(".")) from None


def _exact_decimal(value: Fraction) -> str:
    return f"{_EXACT.divide(Decimal(value.numerator), Decimal(value.denominator)):f}"


def write_signal(
    path: Path,
    blocks: Iterable[Codes],
    format: Format,
    *,
    raw: bool,
    sample_rate: Fraction,
    inputs: Iterable[Path] = (),
) -> list[str]:
    """Write blocks of shape (n, channels), as codes if `raw`. Returns notes for the user."""
    output = _Output(path, format, raw, sample_rate)
    write = output.writer()
    with whole_file(path, inputs) as temporary:
        write(temporary, iter(blocks))
    return output.notes
