"""Reading the records that a simulator returns: a row for each clock with an event in it."""

import numpy as np
from numpy.typing import NDArray

from fixfilt.fixed.arrays import Codes
from fixfilt.fixed.formats import Format
from fixfilt.verify.simulators import protocol
from fixfilt.verify.simulators.protocol import Rows

EVENTS_COLUMN = 0
INPUTS_COLUMN = 1
"""How many inputs the core has taken since the reset."""
CLOCK_COLUMN = 2
"""The low word of the clock count."""
OUTPUT_COLUMNS = slice(4, None)


def has_event(records: Rows, event: int) -> NDArray[np.bool_]:
    return (records[:, EVENTS_COLUMN] & event) != 0


def with_event(records: Rows, event: int) -> Rows:
    selected = has_event(records, event)
    return records if selected.all() else records[selected]  # A long run is spared the copy.


def output_codes(records: Rows, format: Format, port_width: int, zero_extended: bool) -> Codes:
    """The outputs in `records`. A port with wrong spare bits gives a code outside `format`."""
    sign_extended = format.signed and not zero_extended
    codes = protocol.from_words(records[:, OUTPUT_COLUMNS], port_width, sign_extended)
    if format.signed and zero_extended:
        negative = (codes >> (format.word - 1)) == 1
        codes = codes.astype(object if format.word > 62 else codes.dtype)
        codes[negative] -= 1 << format.word
    return codes
