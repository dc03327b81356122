"""Binary signal files: raw samples, npy and sound files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fixfilt.errors import InputError
from fixfilt.files.signals.options import BLOCK, Chunk, ReadRequest
from fixfilt.fixed.limits import MAX_CHANNELS

UNTYPED = (".bin", ".raw", ".pcm", ".iq", ".pdm")
SOUND = (".wav", ".flac", ".aiff", ".aif", ".w64", ".rf64")
PCM_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_TEXT_OPTIONS = ("radix", "valid", "decimal", "skip")
_ALIASES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    "sc8": "cs8",
    "sc16": "cs16",
    "ci8": "cs8",
    "ci16": "cs16",
    "ci32": "cs32",
}
_KINDS = {"s": "i", "int": "i", "u": "u", "uint": "u", "f": "f", "float": "f"}


@dataclass(frozen=True)
class SampleType:
    """The type of one number in a raw file, and whether they come as I/Q pairs."""

    kind: str
    bits: int
    order: str
    complex: bool

    @classmethod
    def named(cls, name: str) -> "SampleType | None":
        name = name.strip().lower()
        pattern = r"(c?)(s|u|f|int|uint|float)(8|16|24|32|64)_?(le|be)?"
        match = re.fullmatch(pattern, _ALIASES.get(name, name))
        if not match or (_KINDS[match[2]] == "f" and int(match[3]) < 32):
            return None
        order = ">" if match[4] == "be" else "<"
        return cls(_KINDS[match[2]], int(match[3]), order, bool(match[1]))

    def unpack(self, data: bytes) -> NDArray[Any]:
        if self.bits != 24:
            return np.frombuffer(data, f"{self.order}{self.kind}{self.bits // 8}")
        words = np.zeros((len(data) // 3, 4), np.uint8)
        top = slice(1, 4) if self.order == "<" else slice(0, 3)
        words[:, top] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return words.view(f"{self.order}{self.kind}4")[:, 0] >> 8

    def pack(self, numbers: NDArray[Any]) -> bytes:
        if self.bits != 24:
            return numbers.astype(f"{self.order}{self.kind}{self.bits // 8}").tobytes()
        words = numbers.astype(f"{self.order}{self.kind}4").reshape(-1, 1).view(np.uint8)
        return (words[:, :3] if self.order == "<" else words[:, 1:]).tobytes()


def _pieces(request: ReadRequest, file: BinaryIO, size: int, step: int) -> Iterator[bytes]:
    for start in range(0, size, step):
        request.done = min(1.0, (start + step) / size)
        yield file.read(min(step, size - start))


def _packed_bits(request: ReadRequest, name: str) -> Iterator[Chunk]:
    if not request.pdm:
        flag = request.options.flag("dtype")
        raise InputError(f'{flag} {name} is for a design with input = "pdm". Give another type.')
    with request.path.open("rb") as file:
        for data in _pieces(request, file, request.path.stat().st_size, BLOCK // 8):
            packed = np.frombuffer(data, np.uint8)
            bits = np.unpackbits(packed, bitorder="little" if name == "pdm-lsb" else "big")
            yield Chunk(bits[:, None], "codes")


def _integer_chunk(request: ReadRequest, sample: SampleType, numbers: NDArray[Any]) -> Chunk:
    format, options = request.format, request.options
    if options.real:
        if sample.bits > 32:
            raise InputError("64-bit integers are read as codes only. Give --raw.")
        values = np.ldexp(numbers.astype(np.float64), 1 - sample.bits)
        return Chunk(values - 1 if sample.kind == "u" else values, "values")
    same = (sample.bits, sample.kind == "i") == (format.word, format.signed)
    if not (same or options.raw or request.pdm):
        raise InputError(
            f"holds {sample.bits}-bit {'signed' if sample.kind == 'i' else 'unsigned'} integers, "
            f"and the format is {format}. Give --raw if they are its codes, or --real if they "
            "are fractions of full scale, from -1 to 1."
        )
    return Chunk(numbers, "codes")


def read_raw(request: ReadRequest) -> Iterator[Chunk]:
    options = request.options
    suffix = request.path.suffix.lower()
    options.refuse("raw binary", *_TEXT_OPTIONS)
    name = (options.dtype or suffix[1:]).lower()
    if name in ("pdm-msb", "pdm-lsb"):
        yield from _packed_bits(request, name)
        return
    sample = SampleType.named(name)
    if sample is None:
        given = f", and {name!r} is no sample type" if options.dtype else ""
        raise InputError(
            f"is raw binary{given}. Name its type with {options.flag('dtype')}: s8, s16, s24, "
            "s32, s64, u8 to u64, f32 or f64, with c in front for I/Q pairs (cs16) and be behind "
            "for big-endian; or pdm-msb or pdm-lsb for packed bits."
        )
    width = 2 if sample.complex or suffix == ".iq" else 1
    size = request.path.stat().st_size
    row = width * sample.bits // 8
    if size % row:
        raise InputError(
            f"has {size} bytes, which is no whole number of {row}-byte samples. "
            f"Check {options.flag('dtype')}, and whether the file was cut short."
        )
    columns = request.chosen(width)
    with request.path.open("rb") as file:
        for data in _pieces(request, file, size, BLOCK * row):
            numbers = sample.unpack(data).reshape(-1, width)[:, columns]
            is_float = sample.kind == "f"
            yield (
                Chunk(numbers, "numbers") if is_float else _integer_chunk(request, sample, numbers)
            )


def _npy_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
    except Exception:  # numpy lets its tokenizer's and parser's errors through.
        raise InputError("is not an npy file. Write it with numpy.save.") from None
    if dtype.kind not in "biufc":
        raise InputError(
            f"holds {dtype} and not plain numbers. Save an integer or float array, "
            "or use a text file for codes past 64 bits."
        )
    if len(shape) not in (1, 2):
        raise InputError(f"has shape {shape}. Save an array of shape (n,) or (n, channels).")
    return shape, fortran, dtype


def read_npy(request: ReadRequest) -> Iterator[Chunk]:
    request.options.refuse("an npy file", "dtype", *_TEXT_OPTIONS)
    with request.path.open("rb") as file:
        shape, fortran, dtype = _npy_header(file)
        rows, width = (*shape, 1)[:2]
        if rows == 1 and width != request.channels:
            rows, width = width, 1
        if width > MAX_CHANNELS:
            raise InputError(f"has shape {shape}. Save it transposed, one row for each sample.")
        start = file.tell()
        if request.path.stat().st_size < start + rows * width * dtype.itemsize:
            raise InputError(f"is too short for its shape {shape}. Write or copy it again.")

        def read(offset: int, count: int) -> NDArray[Any]:
            file.seek(start + offset * dtype.itemsize)
            return np.frombuffer(file.read(count * dtype.itemsize), dtype)

        step = BLOCK // max(width, 1)
        for first in range(0, rows if width else 0, step):
            count = min(step, rows - first)
            if fortran:
                block = np.stack([read(c * rows + first, count) for c in range(width)], axis=1)
            else:
                block = read(first * width, count * width).reshape(count, width)
            if dtype.kind == "c":
                block = np.stack([block.real, block.imag], axis=2).reshape(count, -1)
            request.done = (first + count) / rows
            yield Chunk(block[:, request.chosen(block.shape[1])], "numbers")


def _check_sound(request: ReadRequest, sound: Any) -> None:
    format = request.format
    options = request.options
    rate = request.sample_rate
    if rate is not None and sound.samplerate != round(rate):
        request.note(
            f"its sample rate is {sound.samplerate} Hz, but the spec's is {float(rate):.10g} Hz. "
            "Nothing is resampled, so every frequency of the filter moves by that ratio."
        )
    short = re.search(r"(?m)^\s*data : (\d+) \(should be (\d+)\)", sound.extra_info)
    if short and int(short[1]) > int(short[2]):
        request.note(f"is shorter than its header says. It has {sound.frames} samples left.")
    if options.raw or request.pdm:
        return
    if not options.real and (format.frac <= 0 or not format.signed):
        raise InputError(
            f"holds values from -1 to 1, and the format is {format.describe()}. "
            "Give --raw to take its PCM integers as codes, or --real to keep the values."
        )
    if PCM_BITS.get(sound.subtype, 0) - 1 > format.frac:
        request.note(f"its {PCM_BITS[sound.subtype]}-bit samples are rounded to {format}.")


def read_sound(request: ReadRequest) -> Iterator[Chunk]:
    import soundfile

    request.options.refuse("a sound file", "dtype", *_TEXT_OPTIONS)
    try:
        with soundfile.SoundFile(request.path) as sound:
            _check_sound(request, sound)
            columns = request.chosen(sound.channels)
            bits = PCM_BITS.get(sound.subtype)
            step = BLOCK // sound.channels
            read = 0
            while len(block := sound.read(step, "int32" if bits else "float64", always_2d=True)):
                read += len(block)
                request.done = read / max(read, sound.frames)
                block = block[:, columns]
                if bits and request.pdm:
                    yield Chunk(np.sign(block), "codes")
                elif bits and request.options.raw:
                    yield Chunk(block >> (32 - bits), "codes")
                elif bits:
                    yield Chunk(np.ldexp(block.astype(np.float64), -31), "values")
                else:
                    yield Chunk(block, "codes" if request.options.raw else "values")
    except soundfile.LibsndfileError as error:
        problem = error.error_string.rstrip(".")
        raise InputError(f"is not a sound file that can be read ({problem}). Check it.") from None
