"""What the name of a column of numbers says: whose it is, and which part of that model's forecast."""

import re
from collections.abc import Collection
from typing import Literal, NamedTuple

Kind = Literal["point", "mean", "median", "lower", "upper", "quantile", "path", "parameter"]

_MODEL = r"(?:(?P<model>.+?)[-_ .])??"
_SIDE = r"(?P<side>lo|hi|low|high|lwr|upr|lower|upper)(?:[-_ ]?(?:bound|ci|pi))?"
_NUMBER = r"(?P<level>\d*\.?\d+)"
_PATTERNS = [
    (kind, re.compile(pattern, re.IGNORECASE))
    for kind, pattern in (
        # sktime's y_0.9_lower and fable's 95%_lower. A bare number, as in MA_28_lower, is the model's.
        ("bound", rf"{_MODEL}(?P<level>0\.\d+|\d+(?:\.\d+)?(?= ?%))(?: ?%)?[-_ ]?{_SIDE}"),
        ("bound", rf"{_MODEL}{_SIDE}(?:[-_ .]?(?P<level>\d+(?:\.\d+)?) ?%?)?"),
        ("quantile", rf"{_MODEL}(?:q|ql|p|quantile|percentile)[-_ ]?{_NUMBER}"),
        ("quantile", r"(?P<model>)(?P<level>0?\.\d+|\d+(?:\.\d+)?(?= ?%))(?: ?%)?"),
        # sktime's y_0.9, which could also be a model with a parameter of 0.9.
        ("decimal", r"(?P<model>.+)[-_ ](?P<level>0\.\d+)"),
        ("path", rf"{_MODEL}(?:path|sample|draw|boot)[-_ ]?\d+"),
        # darts' y_s0, which could also be a model with a season or a seed.
        ("sample", r"(?:(?P<model>.+)_)?s\d+"),
        ("mean", rf"\.?{_MODEL}mean"),
        ("mean", r"(?P<model>)(?:forecast|prediction|point|value|point forecast)"),
        ("median", rf"\.?{_MODEL}median"),
        ("parameter", rf"{_MODEL}(?:loc|scale|df|mu|sigma|sd|std|se|variance|total_count|logits|log_mu)"),
    )
]
_UPPER_SIDES = ("hi", "high", "upr", "upper")


class Heading(NamedTuple):
    """`model` is '' where none is named. `level` is the number as written, if there is one.

    A heading `is_doubtful` if a model could well have such a name: ARIMA_p1, ETS_0.3 or MA_s7.
    """

    model: str
    kind: Kind
    level: float | None = None
    is_doubtful: bool = False


def heading_of(name: str, others: Collection[str] = ()) -> Heading:
    """`others` are the names of the table's columns."""
    for kind, pattern in _PATTERNS:
        found = pattern.fullmatch(name)
        if not found:
            continue
        model = found["model"] or ""
        written = found.groupdict().get("level")
        level = None if written is None else float(written)
        if kind == "bound":
            side: Kind = "upper" if found["side"].lower() in _UPPER_SIDES else "lower"
            stem = name[: found.start("side")][:-1]
            # The number in ETS_0.3_lower is no level if the table has a column ETS_0.3.
            return Heading(stem, side) if stem != model and stem in others else Heading(model, side, level)
        if kind == "decimal":
            return Heading(model, "quantile", level, is_doubtful=True)
        if kind == "quantile" and level is not None:
            is_percentage = level >= 1 or "." not in found["level"] or "%" in name
            share = level / 100 if is_percentage else level
            return Heading(model, "quantile", share, is_doubtful=is_percentage and "%" not in name)
        if kind == "sample":
            return Heading(model, "path", is_doubtful=True)
        return Heading(model, kind)  # type: ignore[arg-type]
    return Heading(name, "point")
