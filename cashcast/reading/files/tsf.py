"""The .tsf format of the Monash forecasting archive (Godahewa et al., 2021): one line for each series."""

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
    head = data[: 2**16]
    return bool(re.search(rb"(?mi)^@attribute .*\s+@", head) and re.search(rb"(?mi)^@data", head))


def read_tsf(data: bytes, name: str) -> Table:
    """A long table with the columns series_name, date and value."""
    check_limit("rows", data.count(b","), name)
    try:
        lines = data.decode("utf-8-sig").splitlines()
    except UnicodeDecodeError:
        lines = data.decode("cp1252", "replace").splitlines()
    n_header = next(number for number, line in enumerate(lines, 1) if line.lower().startswith("@data"))
    attribute_types, frequency = _read_header(lines[:n_header], name)

    atms: list[str] = []
    times = []
    amounts = []
    line_numbers = []
    for number, line in enumerate(lines[n_header:], n_header + 1):
        if not line.strip() or line.startswith("#"):
            continue
        try:
            atm, start, values = _read_series(line, attribute_types)
        except ValueError as error:
            raise InputError(
                f"Line {number} of {name} is not a valid series ({error}). Correct it."
            ) from None
        atms.append(f"T{len(atms) + 1}" if atm is None else atm)
        times.append(start + np.arange(len(values)) * _STEP_SECONDS[frequency])
        amounts.append(values)
        line_numbers.append(number)
    if not atms:
        raise InputError(f"{name} has no series after @data. Export it again.")

    lengths = [len(values) for values in amounts]
    codes, ids = pd.factorize(np.array(atms, dtype=object))
    columns = [
        Column("series_name", np.repeat(codes, lengths), pa.array(ids, TEXT)),
        Column.of("date", pa.array(np.concatenate(times))),
        Column.of("value", pa.array(np.concatenate(amounts))),
    ]
    table = Table(name, columns, lines=np.repeat(line_numbers, lengths), separator=":")
    table.notes.facts["Format"] = f"tsf, {frequency}"
    return table


def _read_header(lines: list[str], name: str) -> tuple[list[str], str]:
    """The types of the attributes that stand before each series, and the frequency."""
    declarations = [line.lower().split() for line in lines if line.startswith("@")]
    attribute_types = [words[-1] for words in declarations if words[0] == "@attribute"]
    frequency = next((words[-1] for words in declarations if words[0] == "@frequency"), "not given")
    if "date" not in attribute_types or frequency not in _STEP_SECONDS:
        raise InputError(
            f"{name} needs a date attribute and a @frequency of {', '.join(_STEP_SECONDS)}; "
            f"its frequency is {frequency}. Add them, or give a table with dates."
        )
    return attribute_types, frequency


def _read_series(line: str, attribute_types: list[str]) -> tuple[str | None, np.datetime64, np.ndarray]:
    """The series' name if it has one, its start and its values."""
    *attributes, series = line.split(":")
    first_of_type: dict[str, str] = {}
    for kind, attribute in zip(attribute_types, attributes, strict=True):
        first_of_type.setdefault(kind, attribute)
    # Colons separate the attributes, so a time is written as 08-05-00.
    start = re.sub(r" (\d\d)-(\d\d)-", r"T\1:\2:", first_of_type["date"].strip())
    first = np.datetime64(start, "s")
    values = [np.nan if is_missing(text.strip()) else float(text) for text in series.split(",")]
    return first_of_type.get("string"), first, np.array(values)
