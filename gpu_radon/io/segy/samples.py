"""SEG-Y sample formats. segyio is not used here: it misreads unnormalised IBM floats."""

import numpy as np

IBM = 1
IEEE = 5
DOUBLE = 6

# Format code: name, and the NumPy type of one stored sample.
FORMATS = {
    IBM: ("IBM float", "u4"),
    2: ("32-bit integer", "i4"),
    3: ("16-bit integer", "i2"),
    IEEE: ("IEEE float", "f4"),
    DOUBLE: ("IEEE double", "f8"),
    7: ("24-bit integer", "3u1"),
    8: ("8-bit integer", "i1"),
    9: ("64-bit integer", "i8"),
    10: ("32-bit unsigned integer", "u4"),
    11: ("16-bit unsigned integer", "u2"),
    12: ("64-bit unsigned integer", "u8"),
    15: ("24-bit unsigned integer", "3u1"),
    16: ("8-bit unsigned integer", "u1"),
}

# The names by which a user gives a format.
CODES = {"ibm": IBM, "ieee": IEEE, "double": DOUBLE}
CODES |= {"int8": 8, "int16": 3, "int24": 7, "int32": 2, "int64": 9}
CODES |= {"uint8": 16, "uint16": 11, "uint24": 15, "uint32": 10, "uint64": 12}


def stored_type(code: int, order: str) -> np.dtype:
    return np.dtype(FORMATS[code][1]).newbyteorder(order)  # type: ignore[arg-type]


def output_code(code: int) -> int:
    """Integers become floats, since processed samples would not fit them."""
    return code if code in (IBM, DOUBLE) else IEEE


def decode(stored: np.ndarray, code: int, order: str) -> np.ndarray:
    """float32, or float64 for doubles."""
    if code == IBM:
        words = stored.astype(np.uint32)
        exponent = 4 * (words >> 24 & 127).astype(np.int32) - 280
        with np.errstate(over="ignore"):  # beyond float32 is infinite, and is treated as such
            size = np.ldexp((words & 0xFFFFFF).astype(np.float32), exponent)
        return np.where(words >> 31, -size, size)
    if code in (7, 15):
        stored = stored @ (256 ** np.arange(3))[:: -1 if order == ">" else 1]
        stored = stored - (stored >> 23 << 24) * (code == 7)
    return stored.astype(np.float64 if code == DOUBLE else np.float32)


def encode(values: np.ndarray, code: int, order: str) -> np.ndarray:
    """Floats in one of the formats that `output_code` gives."""
    if code != IBM:
        return values.astype(stored_type(code, order))
    mantissa, exponent = np.frexp(np.abs(np.where(np.isfinite(values), values, 0), dtype=float))
    digits = -(-exponent // 4)
    fraction = np.rint(np.ldexp(mantissa, 24 + exponent - 4 * digits)).clip(0, 0xFFFFFF)
    words = (values < 0).astype(np.int64) << 31 | (digits + 64) << 24 | fraction.astype(np.int64)
    return np.where(fraction > 0, words, 0).astype(stored_type(code, order))
