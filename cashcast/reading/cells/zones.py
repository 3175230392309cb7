"""Times that say where they were taken, and the zone in which the user's days begin."""

import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cashcast.reading.cells.days import QUARTER_HOUR, SECONDS_A_DAY

_OFFSET = (
    r"(?i)\d ?(?:[ap]m ?)?(?P<utc>Z|UTC|GMT)? ?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: [A-Z]+)?)?$"
)
# pandas' timestamps end not far beyond so many seconds from 1970.
_FURTHEST_MOMENT = 7e9


def written_offsets(times: pa.Array) -> np.ndarray:
    """The seconds ahead of UTC that each time of day states; NaN if it states none."""
    encoded = pc.dictionary_encode(times)
    parts = pc.extract_regex(encoded.dictionary, _OFFSET)

    def part(name: str) -> np.ndarray:
        return pc.struct_field(parts, name).fill_null("").to_numpy(zero_copy_only=False).astype(str)

    # The leading zero makes a number of a part that is absent.
    hours = np.char.add("0", part("hours")).astype(float)
    minutes = np.char.add("0", part("minutes")).astype(float)
    size = 3600 * hours + 60 * minutes
    sign = part("sign")
    offsets = np.where(sign == "-", -size, size)
    offsets[(sign == "") & (part("utc") == "")] = np.nan
    return offsets[encoded.indices.to_numpy()]


def zone_offsets(utc: np.ndarray, zone: str) -> np.ndarray:
    """The seconds by which the zone is ahead at these moments, which are seconds since 1970."""
    utc = np.where(np.abs(utc) < _FURTHEST_MOMENT, utc, np.nan)
    # Clocks change on the quarter hour, and there are far fewer of those than rows.
    codes, quarters = pd.factorize(utc // QUARTER_HOUR, use_na_sentinel=False)
    moments = pd.to_datetime(quarters * QUARTER_HOUR, unit="s", utc=True)
    local = moments.tz_convert(zoneinfo.ZoneInfo(zone) if "/" in zone else zone)
    offsets = local.tz_localize(None) - moments.tz_localize(None)
    return offsets.total_seconds().to_numpy()[codes]


def in_zone(stamps: np.ndarray, offsets: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Seconds since 1970 on the zone's clocks, and its offsets. A time without an offset is local already.

    The exception are times that are all local midnights if taken as UTC, as a database leaves them.
    """
    if np.isnan(offsets).all() and not _are_midnights(stamps):
        offsets_if_utc = zone_offsets(stamps, zone)
        if _are_midnights(stamps + offsets_if_utc):
            return stamps + offsets_if_utc, offsets_if_utc
        return stamps, offsets
    utc = stamps - offsets
    local_offsets = zone_offsets(utc, zone)
    return np.where(np.isnan(offsets), stamps, utc + local_offsets), local_offsets


def _are_midnights(stamps: np.ndarray) -> bool:
    return not np.nansum(stamps % SECONDS_A_DAY)
