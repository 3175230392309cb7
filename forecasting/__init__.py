"""Demand data, calendars and forecasters. The public names are offered by `cashcast`."""

import time
from collections.abc import Callable
from typing import Any

#: A user's file that was saved after this may differ from the code that is running.
IMPORTED_AT = time.time()
#: Turns a table or a path into a `Panel`. `cashcast`, which has the reader, sets it.
reader: Callable[[Any], Any] | None = None
