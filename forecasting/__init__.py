"""Demand data, calendars and forecasters. The public names are offered by `cashcast`."""

import time

#: A user's file that was saved after this may differ from the code that is running.
IMPORTED_AT = time.time()
