"""Times that say where they were taken, and the zone in which the user's days begin."""

import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_OFFSET = (
    r"(?i)\d ?(?:[ap]m ?)?(?P<utc>Z|UTC|GMT)? ?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: [A-Z]+)?)?$"
)


def written_offsets(times: pa.Array) -> np.ndarray:
    """The seconds ahead of UTC that each time of day states; NaN if it states none."""
    encoded = pc.dictionary_encode(times)
    parts = pc.extract_regex(encoded.dictionary, _OFFSET)
    utc, sign, hours, minutes = (
        pc.struct_field(parts, name).fill_null("").to_numpy(zero_copy_only=False).astype(str)
        for name in ("utc", "sign", "hours", "minutes")
    )
    size = 3600 * np.char.add("0", hours).astype(float) + 60 * np.char.add("0", minutes).astype(float)
    offsets = np.where((sign == "") & (utc == ""), np.nan, np.where(sign == "-", -size, size))
    return offsets[encoded.indices.to_numpy()]


def zone_offsets(utc: np.ndarray, zone: str) -> np.ndarray:
    """The seconds by which the zone is ahead at these moments, which are seconds since 1970."""
    # Clocks change on the quarter hour, and there are far fewer of those than rows.
    codes, quarters = pd.factorize(np.where(np.abs(utc) < 7e9, utc, np.nan) // 900, use_na_sentinel=False)
    moments = pd.to_datetime(quarters * 900, unit="s", utc=True)
    local = moments.tz_convert(zoneinfo.ZoneInfo(zone) if "/" in zone else zone)
    return (local.tz_localize(None) - moments.tz_localize(None)).total_seconds().to_numpy()[codes]


def in_zone(stamps: np.ndarray, offsets: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since 1970 on the zone's clocks, and its offsets. A time without an offset is local already.

    The exception are times that are all local midnights if taken as UTC, as a database leaves them.
    """
    if np.isnan(offsets).all() and np.nansum(stamps % 86400):
        as_utc = zone_offsets(stamps, zone)
        return (stamps, offsets) if np.nansum((stamps + as_utc) % 86400) else (stamps + as_utc, as_utc)
    local = zone_offsets(stamps - offsets, zone)
    return np.where(np.isnan(offsets), stamps, stamps - offsets + local), local
