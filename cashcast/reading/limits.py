"""Sizes past which a source is refused before it can fill the memory."""

from forecasting.errors import InputError

LIMITS = {
    "rows": 100_000_000,
    "ATMs": 200_000,
    "days": 18_300,
    "ATM-days": 400_000_000,
    "bytes": 4 * 2**30,
}
PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 2**27
_REMEDIES = {
    "ATMs": "Check that the right column is read as the id (--atm), or split the fleet.",
    "days": "Correct any mistyped year, or leave out the oldest rows.",
    "ATM-days": "Correct any mistyped year, check the id column (--atm), or split the fleet.",
}


def check_unpacked(size: int, packed_size: int, name: str) -> None:
    """Real exports shrink by far less than the ratio, so a file built to exhaust memory is stopped early."""
    check_limit("bytes", size, name)
    if size > max(ALWAYS_UNPACKED_BYTES, PACKING_RATIO * packed_size):
        raise InputError(
            f"{name} unpacks to over {PACKING_RATIO} times its size, past the limit. "
            "If it is a real export, unpack it first."
        )


def check_limit(unit: str, size: int, subject: str) -> None:
    if size > LIMITS[unit]:
        remedy = _REMEDIES.get(unit, "Split it by region or period, or export daily totals.")
        raise InputError(
            f"{subject} has {size:,} {unit} or more, past the limit of {LIMITS[unit]:,}. {remedy}"
        )
