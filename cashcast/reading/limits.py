"""Sizes past which a source is refused before it can fill the memory."""

from forecasting.errors import InputError

LIMITS = {
    "rows": 100_000_000,
    "ATMs": 200_000,
    "days": 18_300,
    "ATM-days": 400_000_000,
    "bytes": 4 * 2**30,
}
_REMEDIES = {
    "ATMs": "Check that the right column is read as the id (--atm), or split the fleet.",
    "days": "Correct any mistyped year, or leave out the oldest rows.",
    "ATM-days": "Correct any mistyped year, check the id column (--atm), or split the fleet.",
}


def check_limit(unit: str, size: int, subject: str) -> None:
    if size > LIMITS[unit]:
        remedy = _REMEDIES.get(unit, "Split it by region or period, or export daily totals.")
        raise InputError(
            f"{subject} has {size:,} {unit} or more, past the limit of {LIMITS[unit]:,}. {remedy}"
        )
