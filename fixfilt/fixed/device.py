"""What logic costs in an FPGA and how slow it is, as far as fixfilt's choices depend on that."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Device:
    """Rough prices and delays, by which one implementation is preferred to another.

    They are estimates; `fixfilt synth` measures. Changing one changes the hardware that designs
    get. A name ends in its unit: `luts` are four-input logic cells, `cells` are flip-flops or bits
    of an adder, and delays include routing.
    """

    dsp_against_adders_luts: int
    """A DSP block, when a constant could be multiplied by shifts and adds instead."""
    dsp_against_serial_luts: int
    """A DSP block, when a parallel engine is compared with a serial one."""
    serial_control_luts: int
    """The sequencer and the handshakes that every serial engine has."""
    serial_worthwhile_luts: int
    """A parallel stage that is cheaper than this is no reason to build a serial engine."""
    pipeline_control_luts: int
    """The handshakes of a parallel engine."""
    packed_logic_factor: float
    """The logic cells of a placed pipeline, for each bit of its adders and multiplexers."""
    serial_logic_factor: float
    """The same for a serial engine."""
    block_ram_luts: int
    """One block RAM."""
    block_ram_bits: int
    """The capacity of one block RAM."""
    block_ram_width: int
    """The widest word of one block RAM."""
    lut_ram_bits: int
    """The bits of distributed RAM that one LUT buys, its addressing included."""
    lut_rom_bits: int
    """The bits of ROM that one LUT buys."""

    product_cells: float
    """A product of any size, when sizing compares forms: a DSP block or a serial pass."""
    quantizer_cells: float
    """A quantizer in a section, which lengthens the path around its loop."""
    serial_quantizer_cells: float
    """The same in a serial core, which waits for each and cares less for word lengths."""
    section_output_bit_cells: float
    """Each bit that a section hands to the next."""

    lut_delay_ns: float
    """One level of logic."""
    multiplier_delay_ns: float
    """A DSP block with no register inside."""
    carry_base_delay_ns: float
    """Getting into and out of a carry chain."""
    carry_bit_delay_ns: float
    """Each bit of a carry chain."""
    routed_delay_factor: float
    """A routed path takes so much of its operations' summed delays, as their carries overlap."""
    register_delay_ns: float
    """What a path takes besides: leaving one register, and the enable of the next."""
    memory_period_ns: float
    """The slowest path of a serial engine, or of another unit with a block RAM."""
    block_ram_fmax_hz: float
    """The fastest clock at which logic can follow a block RAM with no register between them."""
    slowest_family_factor: float
    """How many times these delays the slowest supported family takes: an iCE40 UltraPlus."""

    def adder_delay_ns(self, width: int) -> float:
        return self.carry_base_delay_ns + self.carry_bit_delay_ns * width


ECP5 = Device(
    dsp_against_adders_luts=64,
    dsp_against_serial_luts=150,
    serial_control_luts=110,
    serial_worthwhile_luts=150,
    pipeline_control_luts=10,
    packed_logic_factor=1.15,
    serial_logic_factor=1.4,
    block_ram_luts=100,
    block_ram_bits=18 * 1024,
    block_ram_width=36,
    lut_ram_bits=10,
    lut_rom_bits=12,
    product_cells=16.0,
    quantizer_cells=40.0,
    serial_quantizer_cells=200.0,
    section_output_bit_cells=6.0,
    lut_delay_ns=1.0,
    multiplier_delay_ns=6.0,
    carry_base_delay_ns=1.6,
    carry_bit_delay_ns=0.035,
    routed_delay_factor=0.75,
    register_delay_ns=2.1,
    memory_period_ns=7.7,
    block_ram_fmax_hz=100e6,
    slowest_family_factor=3,
)
"""A Lattice ECP5. Every design is planned for it, whichever family it is synthesized for."""
