"""Turning a text file's bytes into UTF-8."""

import codecs
import contextlib
import re
from itertools import pairwise

from cashcast.reading.names import understand
from cashcast.reading.notes import Notes
from forecasting.errors import InputError

_MARKS = {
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
    "cp1253",
    "cp866",
    "koi8_r",
    "gb18030",
    "cp932",
    "cp949",
    "big5",
    "cp874",
)
_SAMPLE_BYTES = 2**16


def to_utf8(data: bytes, name: str, encoding: str | None, notes: Notes) -> bytes:
    marked = next((found for mark, found in _MARKS.items() if data.startswith(mark)), None)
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
        start = data.rfind(b"\n", 0, getattr(error, "start", 0)) + 1
        if not data[:start].isascii() and len(data[:start].decode()) < start - 1:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{name} is UTF-8 until line {line}, which is not. Export it in one encoding."
            ) from None
        return to_utf8(data, name, _guess_code_page(data[start : start + _SAMPLE_BYTES], name, notes), notes)
    notes.facts["Encoding"] = encoding or "utf-8"
    return text.removeprefix("\ufeff").encode()


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guess_code_page(sample: bytes, name: str, notes: Notes) -> str:
    sample = sample[: sample.rfind(b"\n") + 1] or sample
    texts = {page: sample.decode(page, "replace") for page in (*_LATIN, *_OTHER_SCRIPTS)}
    texts = {page: text for page, text in texts.items() if "\ufffd" not in text}

    def foreign_words(page: str) -> list[str]:
        return [word for word in dict.fromkeys(re.findall(r"[^\x00-@]+", texts[page])) if not word.isascii()]

    def fit(page: str) -> tuple[int, int]:
        words = foreign_words(page)[:200]
        known = sum(understand(word).plain for word in words if len(word) > 1)
        letters = sum(
            letter.lower()[0] in _LATIN.get(page, "") for letter in "".join(words) if not letter.isascii()
        )
        return known, letters - sum(
            a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(" ".join(words))
        )

    page = max(texts, key=fit)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Latin alphabets have a few accented letters among plain ones; other scripts have nothing else.
    if not fit(page)[0] and sum(map(len, runs)) > 2.5 * len(runs):
        from charset_normalizer import from_bytes

        likeliest = from_bytes(b" ".join(dict.fromkeys(runs)), cp_isolation=list(_OTHER_SCRIPTS)).best()
        page = likeliest.encoding if likeliest and likeliest.encoding in texts else page
    example = next(iter(foreign_words(page)), "")[:30]
    notes.warn(
        f"{name} is not UTF-8 and was read as {page}. If '{example}' looks wrong, give the --encoding."
    )
    return page
