"""A compiled parser for lines of numbers, which are nearly all of a LAMMPS dump."""

import numpy as np

from dpdtool.core.compiling.jit import inline, kernel
from dpdtool.core.units import Array

NEWLINE, SPACE, PLUS, MINUS, POINT, ZERO, LETTER_E = b"\n +-.0e"
LOWER_CASE_BIT = 32
ONE, TEN = np.uint64(1), np.uint64(10)
# One more digit than this could overflow the mantissa, and adds nothing to a double.
FULL_MANTISSA = np.uint64(10**17)
POWERS_OF_TEN = 10.0 ** np.arange(309)


@inline
def _digit(text: Array, at: np.uint64) -> np.uint64:
    """The value of a digit; 10 or more for any other character."""
    return np.uint64(text[at]) - np.uint64(ZERO)


@inline
def _number(text: Array, at: np.uint64) -> tuple[float, np.uint64]:
    """The number that starts here, or NaN, and where it ends."""
    sign = 1.0 - 2.0 * (text[at] == MINUS)
    at += np.uint64((text[at] == MINUS) | (text[at] == PLUS))
    start, mantissa, power = at, np.uint64(0), 0
    while _digit(text, at) < TEN:
        if mantissa < FULL_MANTISSA:
            mantissa = mantissa * TEN + _digit(text, at)
        else:
            power += 1
        at += ONE
    if text[at] == POINT:
        at += ONE
        start += ONE
        while _digit(text, at) < TEN:
            if mantissa < FULL_MANTISSA:
                mantissa = mantissa * TEN + _digit(text, at)
                power -= 1
            at += ONE
    if at == start:
        return np.nan, at
    if text[at] | LOWER_CASE_BIT == LETTER_E:
        at += ONE
        direction = -1 if text[at] == MINUS else 1
        at += np.uint64((text[at] == MINUS) | (text[at] == PLUS))
        start, exponent = at, 0
        while _digit(text, at) < TEN:
            exponent = min(exponent * 10 + int(np.int64(_digit(text, at))), 9999)
            at += ONE
        power += direction * exponent
        if at == start:
            return np.nan, at
    if text[at] > SPACE or power > 308:
        return np.nan, at
    if power > 0:
        return sign * np.int64(mantissa) * POWERS_OF_TEN[power], at
    if power < -308:
        return sign * np.int64(mantissa) / POWERS_OF_TEN[308] / POWERS_OF_TEN[min(-power - 308, 308)], at
    return sign * np.int64(mantissa) / POWERS_OF_TEN[-power], at


@kernel
def _parse(text: Array, slots: Array, table: Array) -> int:
    at = np.uint64(0)
    for row in range(len(table)):
        if at >= np.uint64(len(text)):
            return row
        for slot in slots:
            while text[at] <= SPACE:
                if text[at] == NEWLINE:
                    return row
                at += ONE
            if slot < 0:
                while text[at] > SPACE:
                    at += ONE
            else:
                value, at = _number(text, at)
                if np.isnan(value):
                    return row
                table[row, np.uint64(slot)] = value
        while text[at] != NEWLINE:
            if text[at] > SPACE:
                return row
            at += ONE
        at += ONE
    return len(table)


def parse_rows(text: bytes, slots: Array, table: Array) -> int:
    """Fill `table` from lines of `len(slots)` words. Returns the number of lines before the first bad one.

    Word i goes to column `slots[i]`, or is skipped if that is negative.
    """
    # Every loop of the kernel stops at a newline, so a last one keeps it inside the text.
    ended = text if text.endswith(b"\n") else text + b"\n"
    return _parse(np.frombuffer(ended, np.uint8), slots, table)
