"""Turning a text file's bytes into UTF-8."""

import codecs
import contextlib
import re
from itertools import pairwise
from typing import NamedTuple

from cashcast.reading.cells.names import understand
from cashcast.reading.notes import Notes
from forecasting.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Code pages in order of preference, each with the letters that its languages use.
_LATIN = {
    "cp1252": "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ€£\xa0’–°º",
    "cp1254": "çğıöşüâi̇€\xa0",
    "cp1250": "ąćęłńóśźżáčďéěíňřšťúůýžőűöüăâîşţ€\xa0",
    "cp850": "àáâäåçèéêíñóöúüß£",
    "mac_roman": "àáâäåçèéêíñóöúüß£€",
}
_OTHER_SCRIPTS = (
    "cp1251",
    "cp1256",
    "gb18030",
    "cp932",
    "cp949",
    "cp1253",
    "cp866",
    "koi8_r",
    "big5",
    "cp874",
)
# An accented letter as UTF-8 writes it, inside a word.
_UTF8_LETTER = re.compile(rb"[a-zA-Z][\xc3-\xc5][\x80-\xbf](?![\x80-\xff])")
_CYRILLIC_WORDS = re.compile("(?:(?:[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+|№)(?: |$))+")
_SAMPLE_BYTES = 2**16


def to_utf8(data: bytes, name: str, encoding: str | None, notes: Notes) -> bytes:
    """A byte order mark wins over the user's `encoding`. Without either, the encoding is guessed."""
    marked = _marked_encoding(data)
    encoding = marked or encoding or _unmarked_utf16(data[:4096])
    if encoding is None and data.isascii():
        return data
    if encoding and not marked and b"\x00" not in data:
        # Text in a code page is almost never valid UTF-8, and one option has to serve several files.
        with contextlib.suppress(UnicodeError):
            return data.decode().encode()
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(
                f"{name} is not valid {encoding} text ({error}). Give the right --encoding, or export it as "
                "UTF-8."
            ) from None
        line_start = data.rfind(b"\n", 0, getattr(error, "start", 0)) + 1
        if _is_partly_utf8(data, line_start):
            line = data.count(b"\n", 0, line_start) + 1
            raise InputError(
                f"{name} is UTF-8 in part, but line {line} is not. Export it in one encoding."
            ) from None
        code_page = _guess_code_page(data[line_start : line_start + _SAMPLE_BYTES], name, notes)
        return to_utf8(data, name, code_page, notes)
    notes.facts["Encoding"] = encoding or "utf-8"
    return text.removeprefix("\ufeff").encode()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return None


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, every second byte of a plain text is zero."""
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > len(head) / 8 and fewer < more / 10:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _is_partly_utf8(data: bytes, n_valid: int) -> bool:
    """Whether there are letters of several bytes. The first `n_valid` bytes are known to be UTF-8."""
    extra_bytes = n_valid - len(data[:n_valid].decode())
    return extra_bytes > 1 or bool(_UTF8_LETTER.search(data))


def _guess_code_page(sample: bytes, name: str, notes: Notes) -> str:
    """The code page under which the sample has the most known words, and then the most likely letters."""
    # The sample may end in the middle of a letter.
    sample = sample[: sample.rfind(b"\n") + 1] or sample
    texts = {page: sample.decode(page, "replace") for page in (*_LATIN, *_OTHER_SCRIPTS)}
    texts = {page: text for page, text in texts.items() if "\ufffd" not in text}
    words = {page: _foreign_words(text) for page, text in texts.items()}
    fits = {page: _fit(page, words[page][:200]) for page in texts}
    best = max(fits, key=lambda page: fits[page])

    if not fits[best].known_words and not _is_latin(sample, texts.get("cp932", "")):
        # Of the other scripts, only Cyrillic is taken without a known word, by where its capitals stand.
        if not _CYRILLIC_WORDS.fullmatch(" ".join(words.get("cp1251", []))):
            guesses = [f"{page} for '{words[page][0][:20]}'" for page in _OTHER_SCRIPTS if page in words]
            raise InputError(
                f"{name} is not UTF-8. Give its --encoding, such as {', '.join(guesses or _LATIN)}."
            )
        best = "cp1251"
    example = words[best][0][:30] if words[best] else ""
    notes.warn(
        f"{name} is not UTF-8 and was read as {best}. If '{example}' looks wrong, give the --encoding."
    )
    return best


def _foreign_words(text: str) -> list[str]:
    """The distinct words that are not plain ASCII."""
    distinct = dict.fromkeys(re.findall(r"[^\x00-@]+", text))
    return [word for word in distinct if not word.isascii()]


class _Suitability(NamedTuple):
    """How well a code page suits a text. These are compared field by field."""

    known_words: int
    likely_letters: int


def _fit(page: str, words: list[str]) -> _Suitability:
    known = sum(understand(word).plain for word in words if len(word) > 1 and word.isalpha())
    text = " ".join(words)
    usual_letters = _LATIN.get(page, "")
    usual = sum(letter.lower()[0] in usual_letters for letter in text if not letter.isascii())
    # A wrong code page puts capitals in the middle of words.
    misplaced = sum(
        before.islower() and letter.isupper() and not letter.isascii() for before, letter in pairwise(text)
    )
    return _Suitability(known, usual - misplaced)


def _is_latin(sample: bytes, as_japanese: str) -> bool:
    """Latin alphabets have a few accented letters among plain ones; other scripts have nothing else."""
    # Japanese kana are the exception: half of their bytes look like plain letters.
    if re.search("[ぁ-ヶ]{2}", as_japanese):
        return False
    runs = re.findall(rb"[\x80-\xff]+", sample)
    return sum(map(len, runs)) <= 2.5 * len(runs)
