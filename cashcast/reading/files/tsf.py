"""The .tsf format of the Monash forecasting archive: one line for each series."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from cashcast.reading.cells.numbers import is_missing
from cashcast.reading.cells.table import TEXT, Column, Table
from cashcast.reading.limits import check_limit
from forecasting.errors import InputError

_STEP_SECONDS = {"daily": 86400, "weekly": 7 * 86400, "hourly": 3600, "half_hourly": 1800}


def is_tsf(data: bytes) -> bool:
    return bool(
        re.search(rb"(?mi)^@attribute .*\s+@", data[: 2**16]) and re.search(rb"(?mi)^@data", data[: 2**16])
    )


def read_tsf(data: bytes, name: str) -> Table:
    check_limit("rows", data.count(b","), name)
    try:
        lines = data.decode("utf-8-sig").splitlines()
    except UnicodeDecodeError:
        lines = data.decode("cp1252", "replace").splitlines()
    start = next(number for number, line in enumerate(lines, 1) if line.lower().startswith("@data"))
    header = [line.lower().split() for line in lines[:start] if line.startswith("@")]
    kinds = [parts[-1] for parts in header if parts[0] == "@attribute"]
    frequency = next((parts[-1] for parts in header if parts[0] == "@frequency"), "not given")
    if "date" not in kinds or frequency not in _STEP_SECONDS:
        raise InputError(
            f"{name} needs a date attribute and a @frequency of {', '.join(_STEP_SECONDS)}; "
            f"its frequency is {frequency}. Add them, or give a table with dates."
        )
    atms: list[str] = []
    times = []
    amounts = []
    numbers = []
    for number, line in enumerate(lines[start:], start + 1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            *attributes, series = line.split(":")
            named = dict(reversed(list(zip(kinds, attributes, strict=True))))
            first = np.datetime64(re.sub(r" (\d\d)-(\d\d)-", r"T\1:\2:", named["date"].strip()), "s")
            values = [np.nan if is_missing(text.strip()) else float(text) for text in series.split(",")]
        except ValueError as error:
            raise InputError(
                f"Line {number} of {name} is not a valid series ({error}). Correct it."
            ) from None
        atms.append(named.get("string", f"T{len(atms) + 1}"))
        times.append(first + np.arange(len(values)) * _STEP_SECONDS[frequency])
        amounts.append(np.array(values))
        numbers.append(number)
    if not atms:
        raise InputError(f"{name} has no series after @data. Export it again.")
    lengths = [len(values) for values in amounts]
    codes, ids = pd.factorize(np.array(atms, dtype=object))
    columns = [
        Column("series_name", np.repeat(codes, lengths), pa.array(ids, TEXT)),
        Column.of("date", pa.array(np.concatenate(times))),
        Column.of("value", pa.array(np.concatenate(amounts))),
    ]
    table = Table(name, columns, np.repeat(numbers, lengths), separator=":")
    table.notes.facts["Format"] = f"tsf, {frequency}"
    return table
