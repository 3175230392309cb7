"""Amounts as people write them: decimal commas, grouped digits, currency signs and marks for missing.

A value's pattern is its text with each digit but 0 turned into 9, such as `99.999,00 €`. A column has few
patterns, and each is understood once. A value is open if the decimal mark changes its size, as with 1.234.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cashcast.reading.cells import words
from cashcast.reading.cells.table import TEXT, Column, Table, mask
from cashcast.reading.notes import listed
from forecasting.errors import InputError

_MISSING = frozenset(["", "no data", *words.MISSING.split()])
_CURRENCIES = {code: code for code in words.CURRENCY_CODES.split()} | words.CURRENCY_SIGNS
# The zeros of the Arabic, Persian, Devanagari, Bengali, Thai and full-width digits.
_OTHER_ZEROS = (0x660, 0x6F0, 0x966, 0x9E6, 0xE50, 0xFF10)
_OTHER_DIGITS = {zero + digit: str(digit) for zero in _OTHER_ZEROS for digit in range(10)}
# Also the Arabic decimal mark and thousands separator, the minus sign, and the marks of writing direction.
_WESTERN = _OTHER_DIGITS | {0x66B: ".", 0x66C: ",", 0x2212: "-", 0x200E: "", 0x200F: ""}
_TO_PATTERN = str.maketrans("12345678", "9" * 8)
_TO_PATTERN_BYTES = np.frombuffer(bytes.maketrans(b"12345678", b"9" * 8), dtype=np.uint8)
# What stands before the digits, the digits with their marks, and what follows. The ',-' of '12,-' is dropped.
_PARTS = re.compile(r"(\D*?)((?:(?<![^\W\d])[.,])?\d(?:[\d.,'’`_\s]*\d)?)(?:[.,][-–]*)?(\D*)")
_SCIENTIFIC = re.compile(r"[-+]?\d+([.,]\d+)?[eE][-+]?\d{1,3}")


@dataclass(frozen=True)
class _Shape:
    """What a pattern means. `places` has its number of decimals under each decimal mark that fits it."""

    places: dict[str, int]
    negative: bool = False
    currency: str = ""
    scientific: bool = False

    @property
    def is_open(self) -> bool:
        return len(set(self.places.values())) > 1

    def divisor(self, mark: str) -> float:
        """What turns a value's digits, read as one whole number, into the value."""
        size = 10.0 ** self.places.get(mark, 0)
        return -size if self.negative else size


def is_missing(text: str) -> bool:
    is_bare_sign = text.endswith("-") and currency_of(text[:-1].strip()) is not None
    return text.lower() in _MISSING or is_bare_sign


def western_digits(text: str) -> str:
    return text if text.isascii() else text.translate(_WESTERN)


def is_number(text: str) -> bool:
    pattern = western_digits(text).translate(_TO_PATTERN)
    return bool(_shape_of(pattern).places)


def currency_of(text: str) -> str | None:
    """The currency's code, the sign itself if its code is unknown, or None if the text is no currency."""
    text = text.lower().rstrip(".")
    if text in _CURRENCIES:
        return _CURRENCIES[text]
    is_sign = re.fullmatch(r"[a-z]{0,2}\W", text) and unicodedata.category(text[-1]) == "Sc"
    return text if is_sign else None


def holds_numbers(column: Column) -> bool:
    """Whether most cells are numbers. A stray word must not hide a column: it is refused later."""
    if not column.is_text:
        return column.is_number
    cells = [text for text in column.sample(16) if not is_missing(text)]
    return bool(cells) and sum(map(is_number, cells)) >= len(cells) / 2


def rough_numbers(column: Column) -> np.ndarray:
    """One float for each row, to compare columns by. It never refuses: what is no number becomes NaN."""
    if not column.is_text:
        return _stored(column)
    spelt = _Spellings(column)
    mark = spelt.proven_mark() or spelt.whole_mark()
    return spelt.values(mark)[column.codes]


def parse_numbers(table: Table, column: Column, decimal: str | None, if_open: str = "") -> np.ndarray:
    """One float for each row, NaN where missing.

    Args:
        decimal: the decimal mark, if it is known.
        if_open: how to take a column in which every number could be read both ways, such as 1.234:
            as "whole" numbers, as "fractions", or by a given mark. By default the file has to decide.
    """
    if column.is_text:
        spelt = _Spellings(column)
        mark = decimal or spelt.proven_mark() or _choose_mark(table, spelt, if_open)
        _refuse_mixed_currencies(table, spelt)
        values = spelt.values(mark)[column.codes]
        is_unread = np.isnan(values) & ~spelt.missing[column.codes]
    else:
        mark = "."
        values = _stored(column)
        is_unread = np.full(len(values), not column.is_number)

    is_wrong = is_unread | np.isinf(values)
    if is_wrong.any():
        raise _unreadable(table, column, int(is_wrong.argmax()), mark)
    if mark == ",":
        table.notes.facts["Decimal mark"] = "comma"
    return values


def has_decimal_commas(table: Table) -> bool:
    """Whether any column of the table has so far been read with a decimal comma."""
    return "Decimal mark" in table.notes.facts


def _refuse_mixed_currencies(table: Table, spelt: "_Spellings") -> None:
    signs = sorted({shape.currency for shape in spelt.shapes if shape.currency})
    if len(signs) > 1:
        raise InputError(
            f"The amounts in {table.name} have more than one currency sign: "
            f"{listed(map(str.upper, signs))}. Keep one currency in the file."
        )


def _unreadable(table: Table, column: Column, row: int, mark: str) -> InputError:
    if is_number(column.cell(row)):
        cause = f"does not fit the decimal mark '{mark}' (--decimal)"
    else:
        cause = "is not a number"
    return InputError(
        f"{table.quote(column, row)} {cause}. Correct it, or leave the cell empty if the value is unknown."
    )


def _stored(column: Column) -> np.ndarray:
    if not column.is_number:
        return np.full(len(column.codes), np.nan)
    return np.asarray(column.values.to_numpy(zero_copy_only=False), dtype=float)[column.codes]


@lru_cache(maxsize=65536)
def _shape_of(pattern: str) -> _Shape:
    """The shape has no `places` if the pattern is no number."""
    if _SCIENTIFIC.fullmatch(pattern):
        return _Shape({".": 0, ",": 0}, scientific=True)
    parts = _PARTS.fullmatch(pattern) if len(pattern) <= 60 else None
    if not parts:
        return _Shape({})
    before, digits, after = parts.groups()
    around = before + after
    sign = re.sub(r"[-–+()\s]", "", around)
    currency = currency_of(sign) if sign else ""
    if currency is None or around.count("(") != around.count(")"):
        return _Shape({})

    places = {}
    for mark in (".", ","):
        # Digits are grouped in threes, or in twos before the last three, as in India.
        gaps = rf"[{_other_mark(mark)}'’`_\s]"
        grouped = rf"9\d{{0,2}}(?P<gap>{gaps})(?:(?:\d{{3}}(?P=gap))*|(?:\d\d(?P=gap))*)\d{{3}}"
        if fit := re.fullmatch(rf"(?:\d*|{grouped})(?:[{mark}](?P<decimals>\d+))?", digits):
            places[mark] = len(fit["decimals"] or "")
    return _Shape(places, negative=bool(re.search(r"[-–(]", around)), currency=currency)


def _other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def _with_western_digits(text: pa.Array) -> pa.Array:
    if mask(pc.string_is_ascii(text)).all():
        return text
    others = "".join(map(chr, _WESTERN))
    if mask(pc.match_substring_regex(text, f"[{others}]")).any():
        for code, western in _WESTERN.items():
            text = pc.replace_substring(text, chr(code), western)
    return text


def _patterns_of(text: pa.Array) -> pa.Array:
    """The pattern of each value. A digit is one byte, so the array's bytes are translated all at once."""
    nulls, offsets, letters = text.buffers()
    translated = _TO_PATTERN_BYTES[np.frombuffer(letters or b"", dtype=np.uint8)]
    buffers = [nulls, offsets, pa.py_buffer(translated)]
    return pa.Array.from_buffers(TEXT, len(text), buffers, offset=text.offset)


class _Spellings:
    """A text column's distinct values, grouped by their patterns."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.text = _with_western_digits(column.text)
        encoded = pc.dictionary_encode(_patterns_of(self.text))
        self._pattern_of_value = encoded.indices.to_numpy()
        self.patterns = encoded.dictionary.to_pylist()
        self.shapes = [_shape_of(pattern) for pattern in self.patterns]
        self.missing = self._by_value([is_missing(pattern) for pattern in self.patterns])
        self.open_patterns = [
            pattern for pattern, shape in zip(self.patterns, self.shapes, strict=True) if shape.is_open
        ]

    def _by_value(self, by_pattern: list, dtype: type = bool) -> np.ndarray:
        return np.array(by_pattern, dtype=dtype)[self._pattern_of_value]

    def proven_mark(self) -> str | None:
        """The mark that most values leave no doubt about; a point if it makes no difference."""
        points = self._by_value([list(shape.places) == ["."] for shape in self.shapes]).sum()
        commas = self._by_value([list(shape.places) == [","] for shape in self.shapes]).sum()
        if not points and not commas and self.open_patterns:
            return None
        return "," if commas > points else "."

    def open_marks(self) -> set[str]:
        """The marks that are written in the open values."""
        open_places = [shape.places for shape in self.shapes if shape.is_open]
        return {"," if places[","] > places["."] else "." for places in open_places}

    def whole_mark(self) -> str:
        """The decimal mark under which the open values are whole numbers."""
        return "," if self.open_marks() == {"."} else "."

    def first_open_row(self) -> int:
        is_open = self._by_value([shape.is_open for shape in self.shapes])
        return int(is_open[self.column.codes].argmax())

    def values(self, mark: str) -> np.ndarray:
        """Each distinct value under this decimal mark, or NaN if it does not fit."""
        values = np.full(len(self.text), np.nan)
        fits = self._by_value([mark in shape.places for shape in self.shapes])

        # Arrow reads numbers that have no grouping and no currency.
        plain = re.compile(rf"-?[09]+([{mark}][09]+)?")
        is_plain = self._by_value(
            [
                shape.scientific or bool(plain.fullmatch(pattern))
                for pattern, shape in zip(self.patterns, self.shapes, strict=True)
            ]
        )
        direct = fits & is_plain
        values[direct] = pc.replace_substring(self.text.filter(direct), ",", ".").cast(pa.float64())

        # The others are read as their digits alone, and scaled as their shape says.
        others = fits & ~is_plain
        if others.any():
            digits = pc.replace_substring_regex(self.text.filter(others), "[^0-9]+", "").cast(pa.float64())
            divisors = self._by_value([shape.divisor(mark) for shape in self.shapes], float)
            values[others] = digits.to_numpy() / divisors[others]
        return values


def _choose_mark(table: Table, spelt: _Spellings, if_open: str) -> str:
    """Decides whether 12,000 or 12.000 is twelve or twelve thousand, where no other value settles it."""
    whole = spelt.whole_mark()
    seen = _other_mark(whole)
    example = table.quote(spelt.column, spelt.first_open_row())
    undecided = InputError(
        f"{example} can be read with '{seen}' as the decimal mark or as a thousands separator. "
        f"Add --decimal '{seen}' for the first, or --decimal '{whole}' for the second."
    )
    if len(spelt.open_marks()) != 1:
        raise undecided
    if if_open:
        return {"whole": whole, "fractions": seen}.get(if_open, if_open)

    end_in_zero = [re.sub(r"\D", "", pattern).endswith("0") for pattern in spelt.open_patterns]
    # A format that prints 950 bare would not print the last zero of a fraction such as 12.750.
    has_bare_number = any(re.fullmatch(r"\D*9\d{0,2}\D*", pattern) for pattern in spelt.patterns)
    if (has_bare_number and any(end_in_zero)) or seen == table.separator:
        return whole

    # Banknotes make round totals, and the separator hints at the decimal mark of the file's locale.
    locale_mark = "," if table.separator == ";" else "."
    if all(end_in_zero) and locale_mark == whole:
        table.notes.warn(
            f"{example} was read with '{seen}' as a thousands separator. "
            f"If that is wrong, add --decimal '{seen}'."
        )
        return whole
    if table.separator == "," and not all(end_in_zero):
        table.notes.warn(
            f"{example} was read with '{seen}' as the decimal mark. "
            f"If that is wrong, add --decimal '{whole}'."
        )
        return seen
    raise undecided
