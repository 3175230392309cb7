"""What a column's name says about it."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from cashcast.reading.cells import words

_SAME_LETTERS = str.maketrans("ıłøđيكة", "ilodیکه")
_MEASURES = frozenset({"withdrawal", "amount", "count", "transactions", "balance", "deposit"})
_NEVER_THE_AMOUNT = (
    "count", "number", "balance", "deposit", "enquiry", "other", "average", "id", "type", "status", "date",
    "start", "end", "time", "censored", "running", "weekday", "holiday", "festival", "event", "working",
    "foreign", "own", "shifted", "failure",
)  # fmt: skip


def fold(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    bare = "".join(letter for letter in letters if not unicodedata.category(letter).startswith(("M", "Cf")))
    return unicodedata.normalize("NFC", bare).translate(_SAME_LETTERS)


def word_set(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


def _index_words() -> dict[str, frozenset[str]]:
    index: dict[str, frozenset[str]] = {}
    for meaning, text in {**words.MEANINGS, "money": words.CURRENCY_CODES + " tl rs euro"}.items():
        for word in word_set(text):
            index[word] = index.get(word, frozenset()) | {meaning}
    return index


_WORDS = _index_words()
_SUMMARY = re.compile(
    f"(sub|grand|day|daily|days|batch|shift)?({'|'.join(word_set(words.SUMMARY_LINES))})(for|of|the|day|dispensed|cash)*"
)


@dataclass(frozen=True)
class Name:
    """`meanings` of the known words. `plain` if all words are known, unlike in 'ATM 12' or 'Credit Union'."""

    meanings: frozenset[str]
    plain: bool

    def has(self, *meanings: str) -> bool:
        return not self.meanings.isdisjoint(meanings)

    def only(self, *meanings: str) -> bool:
        return self.plain and self.has(*meanings) and self.meanings <= {*meanings, "filler", "money"}

    @property
    def is_measure(self) -> bool:
        return self.has(*_MEASURES)

    @property
    def is_count(self) -> bool:
        if self.has("amount") and not self.has("count", "withdrawal"):
            return False
        numbered = self.has("number") and self.has("withdrawal", "transaction")
        return self.has("count") or numbered or (self.has("transactions") and not self.has("amount"))

    @property
    def is_amount(self) -> bool:
        named = self.has("withdrawal", "amount") or self.only("total", "money")
        return named and not self.is_count and not self.has(*_NEVER_THE_AMOUNT)

    @property
    def is_unknown(self) -> bool:
        """The name rules nothing out."""
        return self.meanings <= {"filler", "money", "total", "atm", "transaction"}


@lru_cache(maxsize=2**18)
def understand(text: str) -> Name:
    tokens = _tokens(text[:120])
    meanings: set[str] = set()
    plain = bool(tokens)
    if len(tokens) > 1 and tokens[-1] == "in":
        meanings.add("deposit")
    # 'Transaction no' identifies one, and 'no of transactions' counts them.
    if len(tokens) == 2 and [_meanings(token) for token in tokens] == [{"transaction"}, {"number"}]:
        return Name(frozenset({"transaction", "id"}), plain=True)
    while tokens:
        size = next((n for n in (5, 4, 3, 2) if len(tokens) >= n and _is_phrase("".join(tokens[:n]))), 1)
        # In 'cash in EUR' the first two words are no phrase.
        if size == 2 and tokens[1] == "in" and len(tokens) > 2 and _WORDS.get(tokens[2]) == {"money"}:
            size = 1
        found = _meanings("".join(tokens[:size]))
        meanings |= found or set()
        plain &= found is not None
        tokens = tokens[size:]
    signs = {meaning for sign, meaning in (("%", "other"), ("#", "number")) if sign in text}
    return Name(frozenset(meanings | signs), plain)


def is_summary_label(text: str) -> bool:
    """'Subtotal' or 'Day close', on a journal's line that is no transaction."""
    letters = "".join(filter(str.isalpha, fold(text[:60])))
    return bool(_SUMMARY.fullmatch(letters))


def _is_phrase(word: str) -> bool:
    return word in _WORDS or f"{word}*" in _WORDS


def snake_case(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return "_".join(re.findall(r"[^\W_]+", spaced.lower()))


def _tokens(text: str) -> list[str]:
    tokens: list[str] = []
    for chunk in re.findall(
        r"[^\W\d_]+|\d+", text if text.isascii() else "".join(map(_fold_keeping_case, text))
    ):
        humps = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", chunk)
        whole = chunk.lower() in _WORDS or (min(map(len, humps.split())) < 2 and _meanings(chunk.lower()))
        tokens += [chunk.lower()] if whole else humps.lower().split()
    return tokens


def _fold_keeping_case(letter: str) -> str:
    return letter if letter.isascii() else fold(letter).upper() if letter.isupper() else fold(letter)


@lru_cache(maxsize=4096)
def _meanings(word: str) -> frozenset[str] | None:
    """Also splits compounds such as 'withdrawalcount' and 'auszahlungsbetrag'."""
    if word in _WORDS:
        return _WORDS[word]
    for cut in range(len(word), 1, -1):
        head = word[:cut]
        rest = word[cut:]
        if head in _WORDS and _may_join(head) and _may_join(rest) and (tail := _meanings(rest)):
            return _WORDS[head] | tail
        if f"{head}*" in _WORDS:
            endings = (rest[skip:] for skip in range(len(rest)))
            tails = (_meanings(ending) for ending in endings if _may_join(ending))
            return _WORDS[f"{head}*"] | next(filter(None, tails), frozenset())
    return None


def _may_join(part: str) -> bool:
    # Shorter words turn up inside others by chance, except in scripts with a sign for each syllable.
    return len(part) >= 3 or part in ("id", "no", "nr", "is", "dt") or (len(part) == 2 and part >= "\u3000")
