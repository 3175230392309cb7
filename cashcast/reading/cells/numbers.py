"""Amounts as people write them: decimal commas, grouped digits, currency signs and marks for missing.

Values are grouped by shape, such as `99.999,00 €`, and each shape is understood once.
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
_OTHER_DIGITS = {
    zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966, 0x9E6, 0xE50, 0xFF10) for digit in range(10)
}
_WESTERN = _OTHER_DIGITS | {0x66B: ".", 0x66C: ",", 0x2212: "-", 0x200E: "", 0x200F: ""}
_TO_SHAPE = str.maketrans("12345678", "9" * 8)
_SHAPE_BYTES = np.frombuffer(bytes.maketrans(b"12345678", b"9" * 8), dtype=np.uint8)
_PARTS = re.compile(r"(\D*?)((?:(?<![^\W\d])[.,])?\d(?:[\d.,'’`_\s]*\d)?)(?:[.,][-–]*)?(\D*)")
_SCIENTIFIC = re.compile(r"[-+]?\d+([.,]\d+)?[eE][-+]?\d{1,3}")


@dataclass(frozen=True)
class _Shape:
    """`places` has the number of decimals under each decimal mark that fits the shape."""

    places: dict[str, int]
    negative: bool = False
    currency: str = ""
    scientific: bool = False

    @property
    def is_open(self) -> bool:
        return len(set(self.places.values())) > 1


def is_missing(text: str) -> bool:
    is_bare_sign = text.endswith("-") and currency_of(text[:-1].strip()) is not None
    return text.lower() in _MISSING or is_bare_sign


def western_digits(text: str) -> str:
    return text if text.isascii() else text.translate(_WESTERN)


def is_number(text: str) -> bool:
    return bool(_understand(western_digits(text).translate(_TO_SHAPE)).places)


def currency_of(text: str) -> str | None:
    text = text.lower().rstrip(".")
    if text in _CURRENCIES:
        return _CURRENCIES[text]
    return text if re.fullmatch(r"[a-z]{0,2}\W", text) and unicodedata.category(text[-1]) == "Sc" else None


def holds_numbers(column: Column) -> bool:
    """Mostly numbers. A stray word must not hide a column: it is refused later, with its row."""
    if not column.is_text:
        return column.is_number
    cells = [text for text in column.sample(16) if not is_missing(text)]
    return bool(cells) and sum(map(is_number, cells)) >= len(cells) / 2


def rough_numbers(column: Column) -> np.ndarray:
    """For comparing columns: never refuses, and gives NaN for what is not a number."""
    if not column.is_text:
        return _stored(column)
    spelt = _Spellings(column)
    return spelt.values(spelt.proven_mark() or spelt.whole_mark())[column.codes]


def parse_numbers(table: Table, column: Column, decimal: str | None, if_open: str = "") -> np.ndarray:
    """One float for each row, NaN where missing.

    Args:
        if_open: how to take a column in which every number could be read both ways, such as 1.234:
            as "whole" numbers, as "fractions", or by a given mark. By default the file has to decide.
    """
    if column.is_text:
        spelt = _Spellings(column)
        mark = decimal or spelt.proven_mark() or _choose_mark(table, spelt, if_open)
        values = spelt.values(mark)[column.codes]
        wrong = (np.isnan(values) & ~spelt.missing[column.codes]) | np.isinf(values)
        if len(signs := sorted({shape.currency for shape in spelt.shapes} - {""})) > 1:
            raise InputError(
                f"The amounts in {table.name} have more than one currency sign: "
                f"{listed(map(str.upper, signs))}. Keep one currency in the file."
            )
    else:
        mark = "."
        values = _stored(column)
        wrong = np.isinf(values) | (not column.is_number)
    if wrong.any():
        row = int(wrong.argmax())
        cell = column.cell(row)
        cause = (
            f"does not fit the decimal mark '{mark}' (--decimal)" if is_number(cell) else "is not a number"
        )
        raise InputError(
            f"{table.quote(column, row)} {cause}. "
            "Correct it, or leave the cell empty if the value is unknown."
        )
    if mark == ",":
        table.notes.facts["Decimal mark"] = "comma"
    return values


def _stored(column: Column) -> np.ndarray:
    if not column.is_number:
        return np.full(len(column.codes), np.nan)
    return np.asarray(column.values.to_numpy(zero_copy_only=False), dtype=float)[column.codes]


@lru_cache(maxsize=65536)
def _understand(shape: str) -> _Shape:
    if _SCIENTIFIC.fullmatch(shape):
        return _Shape({".": 0, ",": 0}, scientific=True)
    if len(shape) > 60 or not (parts := _PARTS.fullmatch(shape)):
        return _Shape({})
    before, digits, after = parts.groups()
    around = before + after
    sign = re.sub(r"[-–+()\s]", "", around)
    currency = currency_of(sign) if sign else ""
    if currency is None or around.count("(") != around.count(")"):
        return _Shape({})
    places = {}
    for mark, other in (".,", ",."):
        grouped = rf"9\d{{0,2}}(?P<gap>[{other}'’`_\s])(?:(?:\d{{3}}(?P=gap))*|(?:\d\d(?P=gap))*)\d{{3}}"
        if fit := re.fullmatch(rf"(?:\d*|{grouped})(?:[{mark}](?P<decimals>\d+))?", digits):
            places[mark] = len(fit["decimals"] or "")
    return _Shape(places, negative=bool(re.search(r"[-–(]", around)), currency=currency)


class _Spellings:
    """A text column's values, with the shape of each."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.text = column.text
        if not mask(pc.string_is_ascii(self.text)).all():
            for code, western in _WESTERN.items() if self._has_other_digits() else ():
                self.text = pc.replace_substring(self.text, chr(code), western)
        nulls, offsets, letters = self.text.buffers()
        blurred = pa.py_buffer(_SHAPE_BYTES[np.frombuffer(letters or b"", dtype=np.uint8)])
        shapes = pa.Array.from_buffers(
            TEXT, len(self.text), [nulls, offsets, blurred], offset=self.text.offset
        )
        encoded = pc.dictionary_encode(shapes)
        self.index = encoded.indices.to_numpy()
        self.patterns = encoded.dictionary.to_pylist()
        self.shapes = [_understand(pattern) for pattern in self.patterns]
        self.missing = self.each([is_missing(pattern) for pattern in self.patterns], bool)
        self.open = [
            pattern for pattern, shape in zip(self.patterns, self.shapes, strict=True) if shape.is_open
        ]

    def _has_other_digits(self) -> bool:
        return bool(mask(pc.match_substring_regex(self.text, f"[{''.join(map(chr, _WESTERN))}]")).any())

    def each(self, by_shape: list, dtype: type) -> np.ndarray:
        return np.array(by_shape, dtype=dtype)[self.index]

    def proven_mark(self) -> str | None:
        """The mark that most values leave no doubt about; a point if it makes no difference."""
        votes = {m: self.each([list(s.places) == [m] for s in self.shapes], bool).sum() for m in ".,"}
        return max(votes, key=votes.__getitem__) if any(votes.values()) or not self.open else None

    def open_marks(self) -> set[str]:
        return {max(s.places, key=s.places.__getitem__) for s in self.shapes if s.is_open}

    def whole_mark(self) -> str:
        return "," if self.open_marks() == {"."} else "."

    def values(self, mark: str) -> np.ndarray:
        values = np.full(len(self.text), np.nan)
        fits = self.each([mark in shape.places for shape in self.shapes], bool)
        plain = [bool(re.fullmatch(rf"-?[09]+([{mark}][09]+)?", pattern)) for pattern in self.patterns]
        direct = fits & self.each([p or s.scientific for p, s in zip(plain, self.shapes, strict=True)], bool)
        values[direct] = pc.replace_substring(self.text.filter(direct), ",", ".").cast(pa.float64())
        if (rest := fits & ~direct).any():
            digits = pc.replace_substring_regex(self.text.filter(rest), "[^0-9]+", "").cast(pa.float64())
            scales = [(-1 if s.negative else 1) * 10.0 ** s.places.get(mark, 0) for s in self.shapes]
            values[rest] = digits.to_numpy() / self.each(scales, float)[rest]
        return values


def _choose_mark(table: Table, spelt: _Spellings, if_open: str) -> str:
    """Decides whether 12,000 or 12.000 is twelve or twelve thousand, where no other value settles it."""
    whole = spelt.whole_mark()
    seen = "." if whole == "," else ","
    row = int(spelt.each([shape.is_open for shape in spelt.shapes], bool)[spelt.column.codes].argmax())
    example = table.quote(spelt.column, row)
    if len(spelt.open_marks()) == 1:
        if if_open:
            return {"whole": whole, "fractions": seen}.get(if_open, if_open)
        round_ones = [re.sub(r"\D", "", pattern).endswith("0") for pattern in spelt.open]
        # A format that prints 950 bare would not print the last zero of a fraction such as 12.750.
        bare = any(re.fullmatch(r"\D*9\d{0,2}\D*", pattern) for pattern in spelt.patterns)
        if (bare and any(round_ones)) or seen == table.separator:
            return whole
        # Banknotes make round totals, and the separator hints at the decimal mark of the file's locale.
        locale_mark = {";": ",", ",": "."}.get(table.separator)
        grouped = all(round_ones) and (locale_mark == whole or (locale_mark is None and seen == ","))
        if grouped or (table.separator == "," and not all(round_ones)):
            meaning, other = ("a thousands separator", seen) if grouped else ("the decimal mark", whole)
            table.notes.warn(
                f"{example} was read with '{seen}' as {meaning}. If that is wrong, add --decimal '{other}'."
            )
            return whole if grouped else seen
    raise InputError(
        f"{example} can be read with '{seen}' as the decimal mark or as a thousands separator. "
        f"Add --decimal '{seen}' for the first, or --decimal '{whole}' for the second."
    )
