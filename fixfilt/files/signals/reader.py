"""Any signal file as codes of one format."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from fixfilt.errors import InputError, located
from fixfilt.files.signals import binary, text
from fixfilt.files.signals.options import Chunk, ChunkReader, ReadOptions, ReadRequest
from fixfilt.files.text import unreadable
from fixfilt.fixed import arrays
from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.datapath import Datapath
from fixfilt.fixed.formats import Format
from fixfilt.fixed.limits import MAX_CHANNELS
from fixfilt.text import counted


def _source(path: Path, options: ReadOptions) -> ChunkReader:
    """The reader for a file: by its first bytes where they tell, else by its name."""
    if path.exists() and not path.is_file():
        raise InputError("is not a plain file. Give the name of a signal file.")
    with path.open("rb") as file:
        start = file.read(12)
    suffix = path.suffix.lower()
    if start.startswith(b"\x93NUMPY") or suffix == ".npy":
        return binary.read_npy
    if start[8:] == b"WAVE" or suffix in binary.SOUND:
        return binary.read_sound
    if options.dtype or suffix in binary.UNTYPED or binary.SampleType.named(suffix[1:]):
        return binary.read_raw
    if start.startswith((b"PK\x03\x04", b"\x1f\x8b", b"MATLAB ")):
        raise InputError("is an archive, a workbook or a MAT file. Save the signal as CSV or npy.")
    tabular = options.columns or options.valid
    return text.read_memory if suffix in text.MEMORY and not tabular else text.read_table


class Signal:
    """A signal file. `notes` holds what the user should be told once it has been read.

    A single column holds the `channels` interleaved. With `any_channels`, a one-channel design
    takes all the channels of a binary file.
    """

    def __init__(
        self,
        path: Path,
        format: Format,
        options: ReadOptions,
        *,
        channels: int = 1,
        pdm: bool = False,
        sample_rate: Fraction | None = None,
        any_channels: bool = False,
    ) -> None:
        self._request = ReadRequest(
            path=path,
            format=format,
            options=options,
            channels=channels,
            pdm=pdm,
            sample_rate=sample_rate,
        )
        self._any_channels = any_channels and channels == 1
        self.notes = self._request.notes
        self.clipped = self._count = 0
        self._all_whole = self._may_be_codes = False

    @classmethod
    def of_input(
        cls, path: Path, datapath: Datapath, options: ReadOptions, *, any_channels: bool = False
    ) -> "Signal":
        return cls(
            path,
            datapath.input,
            options,
            channels=datapath.channels,
            pdm=datapath.pdm,
            sample_rate=datapath.sample_rate,
            any_channels=any_channels,
        )

    @property
    def done(self) -> float:
        """The part of the file that has been read, from 0 to 1."""
        return self._request.done

    def read(self) -> Codes:
        """All the codes, of shape (n, channels)."""
        return np.concatenate(list(self.blocks()))

    def blocks(self) -> Iterator[Codes]:
        """The codes, a bounded number of rows at a time."""
        request = self._request
        rest = None  # The samples of an interleaved column that do not fill a frame yet.
        channels = request.channels
        for codes in self._columns():
            if codes.shape[1] == 1 and channels > 1:
                flat = codes[:, 0] if rest is None else np.concatenate([rest, codes[:, 0]])
                whole = len(flat) - len(flat) % channels
                codes, rest = flat[:whole].reshape(-1, channels), flat[whole:]
            yield codes
        if rest is not None:
            if len(rest):
                raise InputError(
                    f"has {self._count} samples in one column, which {channels} channels cannot "
                    "share. Give one column for each channel, or whole frames.",
                    (str(request.path),),
                )
            request.note(f"its one column is read as {channels} interleaved channels.")

    def stored(self) -> Codes:
        """All the codes as the file has them: one column, or one for each channel."""
        return np.concatenate(list(self._columns()))

    def _columns(self) -> Iterator[Codes]:
        request = self._request
        self.notes.clear()
        self.clipped = self._count = 0
        self._all_whole = True
        self._may_be_codes = False
        try:
            with located(request.path):
                source = _source(request.path, request.options)
                for chunk in source(request):
                    self._check_width(chunk.data.shape[1], source is binary.read_sound)
                    yield self._codes(chunk)
                    self._count += len(chunk.data)
                if not self._count:
                    raise InputError("holds no samples. Check that it is the right file.")
        except OSError as error:
            raise unreadable(request.path, error) from None
        if self.clipped:
            request.note(
                f"{self.clipped} values lie outside {request.format.describe()} and were clipped. "
                "Scale them, or give --raw if they are codes."
            )
        elif self._may_be_codes and self._all_whole:
            request.note("its whole numbers are read as real values. Give --raw if they are codes.")

    def _check_width(self, width: int, sound: bool) -> None:
        channels = self._request.channels
        flag = self._request.options.flag("column")
        free = self._any_channels and width <= MAX_CHANNELS
        if not (width == channels or free or (width == 1 and not sound)):
            raise InputError(
                f"has {counted(width, 'channel')}, and the design has {channels}. "
                f"Choose {channels} with {flag}, or set `channels` in the spec."
            )

    def _codes(self, chunk: Chunk) -> Codes:
        request = self._request
        data = chunk.data
        format, options = request.format, request.options
        if request.pdm:
            return arrays.pdm_codes(data, self._count)
        if chunk.meaning == "codes" or (chunk.meaning == "numbers" and options.raw):
            return arrays.checked_codes(data, format, self._count)
        codes, clipped = arrays.quantize_values(data, format, self._count)
        self.clipped += clipped
        if chunk.meaning == "numbers" and not options.real and format.frac and self._all_whole:
            self._all_whole = (
                all(v == int(v) for v in data.flat)
                if data.dtype == object
                else not np.any(data % 1)
            )
            if self._all_whole and (data.max() > 1 or data.min() < -1):
                self._may_be_codes = True
                if clipped:
                    raise InputError(
                        f"holds whole numbers from {data.min():g} to {data.max():g}, outside "
                        f"{format.describe()}. Give --raw if they are integer codes, "
                        "or --real to have them clipped."
                    )
        return codes
