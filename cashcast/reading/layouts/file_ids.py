"""The ATMs of many files whose rows have no id."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from cashcast.reading.cells.table import LINES_A_FILE, TEXT, Column, Table

SUFFIXES = re.compile(r"(?i)(?<=.)(\.[a-z]\w{1,6})?(\.(gz|bz2|xz|zip))?$")
_PERIOD = re.compile(r"(?<!\d)(19|20)\d\d([-_./]?(0[1-9]|1[0-2]|[qQ][1-4])([-_./]?[0-3]\d)?)?(?!\d)")


def ids_of_files(table: Table, days: np.ndarray, each_file: bool) -> Column:
    """Files that cover the same days are different ATMs, and those that follow each other are one.

    So the id is the shortest of the folder, the subfolder, the name without its period, and the whole name
    that keeps such files apart.
    """
    file = table.lines // LINES_A_FILE
    spans = pd.Series(days).groupby(file).agg(["min", "max"]).dropna().sort_values(["min", "max"])
    stems = [SUFFIXES.sub("", name, count=1) for name in table.files]
    folders = [stem.rpartition("/")[0] or table.name for stem in stems]
    undated = [re.sub(r"^[\W_]+|[\W_]+$", "", _PERIOD.sub("", stem)) or table.name for stem in stems]

    def follow_each_other(labels: list[str]) -> bool:
        # A journal that is cut at a day's close has that day in two files.
        earlier = spans.groupby(np.array(labels)[spans.index]).shift()
        return not ((spans["min"] < earlier["max"]) | (spans["max"] == earlier["max"])).any()

    choices = [] if each_file else [folders, undated]
    labels = next(filter(follow_each_other, choices), stems)
    if len(set(labels)) == 1 and len(set(undated)) > 1:
        table.notes.warn(
            f"The files of {table.name} follow each other in time, and were taken as one ATM's. "
            "If each is an ATM, add --atm files."
        )
    table.notes.facts["ATM"] = "the names of the files or their folders"
    ids = Column.of("ATM", pa.array(labels, TEXT))
    return ids.take(file)
