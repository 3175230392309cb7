"""What a column's name says about it. The name is cut into words, whose meanings are listed in `words`."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from cashcast.reading.cells import words

_SAME_LETTERS = str.maketrans("ıłøđيكة", "ilodیکه")
_MEASURES = frozenset({"withdrawal", "amount", "count", "transactions", "balance", "deposit"})
_NEVER_THE_AMOUNT = (
    "count",
    "number",
    "balance",
    "deposit",
    "enquiry",
    "other",
    "average",
    "id",
    "type",
    "status",
    "date",
    "start",
    "end",
    "time",
    "censored",
    "running",
    "weekday",
    "holiday",
    "festival",
    "event",
    "working",
    "foreign",
    "own",
    "shifted",
    "failure",
)
# The numbers of words that may make up a phrase, such as 'out of service'. The longest phrase wins.
_PHRASE_LENGTHS = (5, 4, 3, 2)
_SIGNS = {"%": "other", "#": "number"}
# Where a new word begins in 'atmId' or 'ATMName'.
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")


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
    """The meanings of each known word."""
    index: dict[str, frozenset[str]] = {}
    words_by_meaning = {**words.MEANINGS, "money": words.CURRENCY_CODES + " tl rs euro"}
    for meaning, text in words_by_meaning.items():
        for word in word_set(text):
            index[word] = index.get(word, frozenset()) | {meaning}
    return index


_WORDS = _index_words()
_SUMMARY_WORDS = "|".join(word_set(words.SUMMARY_LINES))
_SUMMARY = re.compile(
    f"(sub|grand|day|daily|days|batch|shift)?({_SUMMARY_WORDS})(for|of|the|day|dispensed|cash)*"
)


@dataclass(frozen=True)
class Name:
    """What a name says.

    Args:
        meanings: those of its known words, as keys of `words.MEANINGS`, or 'money' for a currency.
        plain: whether all its words are known, which they are not in 'ATM 12' or 'Credit Union'.
    """

    meanings: frozenset[str]
    plain: bool

    def has(self, *meanings: str) -> bool:
        """Whether it has any of these meanings."""
        return not self.meanings.isdisjoint(meanings)

    def only(self, *meanings: str) -> bool:
        """Whether it has any of these meanings, and says nothing else but for fillers and currencies."""
        return self.plain and self.has(*meanings) and self.meanings <= {*meanings, "filler", "money"}

    @property
    def is_measure(self) -> bool:
        return self.has(*_MEASURES)

    @property
    def is_count(self) -> bool:
        if self.has("count"):
            return True
        if self.has("amount"):
            return self.has("number") and self.has("withdrawal")
        is_number_of = self.has("number") and self.has("withdrawal", "transaction")
        return is_number_of or self.has("transactions")

    @property
    def is_amount(self) -> bool:
        """Whether it may name the amount withdrawn."""
        is_named = self.has("withdrawal", "amount") or self.only("total", "money")
        return is_named and not self.is_count and not self.has(*_NEVER_THE_AMOUNT)

    @property
    def is_unknown(self) -> bool:
        """Whether it rules nothing out."""
        return self.meanings <= {"filler", "money", "total", "atm", "transaction"}


@lru_cache(maxsize=2**18)
def understand(text: str) -> Name:
    tokens = _tokens(text[:120])
    # 'Transaction no' identifies one, and 'no of transactions' counts them.
    if len(tokens) == 2 and [_meanings(token) for token in tokens] == [{"transaction"}, {"number"}]:
        return Name(frozenset({"transaction", "id"}), plain=True)

    meanings = {meaning for sign, meaning in _SIGNS.items() if sign in text}
    # As in 'paid in'.
    if len(tokens) > 1 and tokens[-1] == "in":
        meanings.add("deposit")
    plain = bool(tokens)
    while tokens:
        length = _phrase_length(tokens)
        found = _meanings("".join(tokens[:length]))
        if found is None:
            plain = False
        else:
            meanings |= found
        tokens = tokens[length:]
    return Name(frozenset(meanings), plain)


def _phrase_length(tokens: list[str]) -> int:
    """How many of the first words belong together."""
    for length in _PHRASE_LENGTHS:
        if length <= len(tokens) and _is_phrase("".join(tokens[:length])):
            # In 'cash in EUR' the first two words are no phrase.
            is_in_currency = len(tokens) > 2 and tokens[1] == "in" and _WORDS.get(tokens[2]) == {"money"}
            return 1 if length == 2 and is_in_currency else length
    return 1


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
    """The words and numbers of a name, in lower case."""
    if not text.isascii():
        text = "".join(map(_fold_keeping_case, text))
    tokens = []
    for chunk in re.findall(r"[^\W\d_]+|\d+", text):
        whole = chunk.lower()
        humps = _CAMEL_HUMP.sub(" ", chunk).lower().split()
        has_lone_letter = min(map(len, humps)) < 2
        if whole in _WORDS or (has_lone_letter and _meanings(whole)):
            tokens.append(whole)
        else:
            tokens.extend(humps)
    return tokens


def _fold_keeping_case(letter: str) -> str:
    if letter.isascii():
        return letter
    return fold(letter).upper() if letter.isupper() else fold(letter)


@lru_cache(maxsize=4096)
def _meanings(word: str) -> frozenset[str] | None:
    """None for an unknown word. Compounds such as 'withdrawalcount' and 'auszahlungsbetrag' are split."""
    if word in _WORDS:
        return _WORDS[word]
    for cut in range(len(word), 1, -1):
        head = word[:cut]
        rest = word[cut:]
        if head in _WORDS and _may_join(head) and _may_join(rest):
            of_rest = _meanings(rest)
            if of_rest:
                return _WORDS[head] | of_rest
        stem = f"{head}*"
        if stem in _WORDS:
            return _WORDS[stem] | _meanings_after_stem(rest)
    return None


def _meanings_after_stem(rest: str) -> frozenset[str]:
    """A stem may have any ending, so another word may begin anywhere after it."""
    for start in range(len(rest)):
        word = rest[start:]
        found = _meanings(word) if _may_join(word) else None
        if found:
            return found
    return frozenset()


def _may_join(part: str) -> bool:
    """Whether it may be part of a compound. Most words of under three letters turn up there by chance."""
    if len(part) >= 3 or part in ("id", "no", "nr", "is", "dt"):
        return True
    # From this code point on, scripts have a sign for each syllable.
    return len(part) == 2 and part >= "\u3000"
