"""What differs between FPGA families: the commands, and which cell counts as what."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from fixfilt.errors import InputError, suggest


@dataclass(frozen=True, kw_only=True)
class Family:
    """One target of `fixfilt synth`. The patterns match names of Yosys's cells."""

    device: str
    synth: str
    router: tuple[str, ...] = ()
    """nextpnr and its arguments, if the design is placed and routed."""
    needs_pins: bool = False
    """The router has no out-of-context mode, so it is shown no port but the clock."""
    logic_unit: str
    logic: str
    """A pattern, or the router's name for a logic cell."""
    flip_flops: str
    dsps: str
    dsp_width: int = 18
    block_rams: str
    lut_rams: str = ""
    others: str
    """The cells that no figure counts by their name, such as carry chains and wide multiplexers."""
    optional_dsps: bool = False
    """Older versions of Yosys do not use the DSP blocks."""
    models: str
    """Yosys's simulation models of the cells, in its data folder."""
    unmodelled: str = ""
    """The cells that they lack, or describe by their ports alone."""
    untimed: str = ""
    """The cells whose delay the router leaves out."""

    def unknown(self, cells: Iterable[str]) -> list[str]:
        """The cells that none of the patterns match."""
        known = [
            self.logic,
            self.flip_flops,
            self.dsps,
            self.block_rams,
            self.lut_rams,
            self.others,
        ]
        return [cell for cell in cells if not re.fullmatch("|".join(known), cell)]


FAMILIES = {
    "ecp5": Family(
        device="Lattice ECP5 LFE5U-25F, CABGA381, speed grade 6",
        synth="synth_ecp5",
        router=("nextpnr-ecp5", "--25k", "--package", "CABGA381", "--out-of-context"),
        logic_unit="TRELLIS_COMB",
        logic="TRELLIS_COMB",
        flip_flops="TRELLIS_FF",
        dsps="MULT18X18D",
        block_rams="P?DPW?16KD",
        lut_rams="TRELLIS_DPR16X4",
        others="LUT4|CCU2C|PFUMX|L6MUX21|VLO|VHI",
        models="ecp5/cells_sim.v",
        unmodelled="P?DPW?16KD",
    ),
    "ice40": Family(
        device="Lattice iCE40 UP5K, SG48",
        synth="synth_ice40 -dsp",
        router=("nextpnr-ice40", "--up5k", "--package", "sg48"),
        needs_pins=True,
        logic_unit="logic cells",
        logic="ICESTORM_LC",
        flip_flops=r"SB_DFF\w*",
        dsps="SB_MAC16",
        dsp_width=16,
        block_rams=r"SB_RAM40_4K\w*|SB_SPRAM256KA",
        others="SB_LUT4|SB_CARRY",
        models="ice40/cells_sim.v",
        untimed="SB_MAC16",
    ),
    "xilinx7": Family(
        device="AMD Xilinx 7 series",
        synth="synth_xilinx -family xc7 -flatten -noiopad -noclkbuf",
        logic_unit="LUTs",
        logic=r"LUT[1-6]|INV|SRLC?\d+E",
        flip_flops=r"FD[RSCP]E(_1)?",
        dsps="DSP48E1",
        block_rams=r"RAMB\d+E1",
        lut_rams=r"RAM\d+(M|X\d[SD])",
        others="CARRY4|MUXF[78]|GND|VCC",
        models="xilinx/cells_sim.v",
        unmodelled=r"RAMB\d+E1",
    ),
    "gowin": Family(
        device="Gowin GW1N",
        synth="synth_gowin -noiopads",
        logic_unit="LUTs and ALUs",
        logic="LUT[1-4]|ALU",
        flip_flops=r"DFF\w*",
        dsps=r"MULT\w+",
        block_rams=r"(SP|SDP|DP|pROM)(X9)?B?",
        lut_rams=r"RAM16S\w*",
        others=r"MUX2_LUT\d|GND|VCC",
        optional_dsps=True,
        models="gowin/cells_sim.v",
        unmodelled=r"MULT\w+|(SP|SDP|DP|pROM)(X9)?B?",
    ),
}


def family(target: str) -> Family:
    if target not in FAMILIES:
        raise InputError(f"target {target!r} is unknown. {suggest(target, FAMILIES)}")
    return FAMILIES[target]


def count(cells: Mapping[str, int], pattern: str) -> int:
    """How many cells have a name that matches."""
    return sum(number for name, number in cells.items() if re.fullmatch(pattern, name))
