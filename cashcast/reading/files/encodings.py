"""Turning a text file's bytes into UTF-8."""

import codecs
import contextlib
import re
from itertools import pairwise

from cashcast.reading.cells.names import understand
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
        if len(data[:start].decode()) < start - 1 or _UTF8_LETTER.search(data):
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{name} is UTF-8 in part, but line {line} is not. Export it in one encoding."
            ) from None
        return to_utf8(data, name, _guess_code_page(data[start : start + _SAMPLE_BYTES], name, notes), notes)
    notes.facts["Encoding"] = encoding or "utf-8"
    return text.removeprefix("\ufeff").encode()


def _unmarked_utf16(head: bytes) -> str | None:
    even = head[::2].count(0)
    odd = head[1::2].count(0)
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
        known = sum(understand(word).plain for word in words if len(word) > 1 and word.isalpha())
        letters = sum(
            letter.lower()[0] in _LATIN.get(page, "") for letter in "".join(words) if not letter.isascii()
        )
        return known, letters - sum(
            a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(" ".join(words))
        )

    page = max(texts, key=fit)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Latin alphabets have a few accented letters among plain ones; other scripts have nothing else.
    # Japanese kana are the exception: half of their bytes look like plain letters.
    is_latin = sum(map(len, runs)) <= 2.5 * len(runs) and not re.search("[ぁ-ヶ]{2}", texts.get("cp932", ""))
    if not fit(page)[0] and not is_latin:
        cyrillic = " ".join(foreign_words("cp1251")) if "cp1251" in texts else ""
        if not re.fullmatch("(?:(?:[А-ЯЁ]?[а-яё]+|[А-ЯЁ]+|№)(?: |$))+", cyrillic):
            guesses = [f"{p} for '{foreign_words(p)[0][:20]}'" for p in _OTHER_SCRIPTS if p in texts]
            raise InputError(
                f"{name} is not UTF-8. Give its --encoding, such as {', '.join(guesses or _LATIN)}."
            )
        page = "cp1251"
    example = next(iter(foreign_words(page)), "")[:30]
    notes.warn(
        f"{name} is not UTF-8 and was read as {page}. If '{example}' looks wrong, give the --encoding."
    )
    return page
