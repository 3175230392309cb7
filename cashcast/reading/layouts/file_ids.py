"""The ATMs of many files whose rows have no id."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from cashcast.reading.cells.table import LINES_A_FILE, TEXT, Column, Table

_SUFFIXES = re.compile(r"(?i)(?<=.)(\.[a-z]\w{1,6})?(\.(gz|bz2|xz|zip))?$")
# A year, perhaps with its quarter, or its month and day.
_PERIOD = re.compile(r"(?<!\d)(19|20)\d\d([-_./]?(0[1-9]|1[0-2]|[qQ][1-4])([-_./]?[0-3]\d)?)?(?!\d)")


def without_suffixes(name: str) -> str:
    """A file's name without endings such as .csv.gz."""
    return _SUFFIXES.sub("", name, count=1)


def ids_of_files(table: Table, days: np.ndarray, each_file: bool) -> Column:
    """An id for each row, from the path of its file.

    Files that cover the same days are different ATMs, and those that follow each other are one. So the id is
    the shortest of the folder, the subfolder, the name without its period, and the whole name that keeps
    such files apart. With `each_file`, it is the whole name.
    """
    file_of_row = table.lines // LINES_A_FILE
    spans = pd.Series(days).groupby(file_of_row).agg(["min", "max"])
    spans = spans.dropna().sort_values(["min", "max"])
    stems = [without_suffixes(name) for name in table.files]
    folders = [stem.rpartition("/")[0] or table.name for stem in stems]
    undated = [_without_period(stem) or table.name for stem in stems]

    if each_file:
        labels = stems
    elif _follow_each_other(spans, folders):
        labels = folders
    elif _follow_each_other(spans, undated):
        labels = undated
    else:
        labels = stems
    if len(set(labels)) == 1 and len(set(undated)) > 1:
        table.notes.warn(
            f"The files of {table.name} follow each other in time, and were taken as one ATM's. "
            "If each is an ATM, add --atm files."
        )
    table.notes.facts["ATM"] = "the names of the files or their folders"
    return Column.of("ATM", pa.array(labels, TEXT)).take(file_of_row)


def _without_period(stem: str) -> str:
    rest = _PERIOD.sub("", stem)
    return re.sub(r"^[\W_]+|[\W_]+$", "", rest)


def _follow_each_other(spans: pd.DataFrame, labels: list[str]) -> bool:
    """Whether no files of one label overlap. `spans` has each file's first and last day, in their order."""
    previous = spans.groupby(np.array(labels)[spans.index]).shift()
    # A journal that is cut at a day's close has that day in two files, which is no overlap.
    overlaps = (spans["min"] < previous["max"]) | (spans["max"] == previous["max"])
    return not overlaps.any()
