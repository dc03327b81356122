"""The binary digits of integers and of binary fractions."""

from fractions import Fraction


def trailing_zeros(number: int) -> int:
    """How many times 2 divides a nonzero `number`."""
    return (number & -number).bit_length() - 1


def split_twos(number: int) -> tuple[int, int]:
    """(odd, twos) with number == odd << twos, for a nonzero `number`."""
    twos = trailing_zeros(number)
    return number >> twos, twos


def is_power_of_two(number: int) -> bool:
    return number > 0 and number.bit_count() == 1


def fraction_bits(value: Fraction) -> int:
    """The fewest fraction bits that hold a nonzero binary fraction: negative if it is even."""
    return trailing_zeros(value.denominator) - trailing_zeros(value.numerator)


def signed_digits(number: int) -> list[tuple[int, int]]:
    """The canonical signed-digit (CSD) form: the fewest (sign, shift) that add up to `number`.

    Each stands for sign << shift, and the least significant comes first.
    """
    digits = []
    while number:
        odd, shift = split_twos(number)
        # Take the sign that leaves a multiple of 4, so that the next digit is zero.
        sign = 1 if odd % 4 == 1 else -1
        digits.append((sign, shift))
        number -= sign << shift
    return digits
