"""The attributes that set an ATM's own costs and limits, and the names that look like them."""

import re

from cashcast.config.declarations import SETTINGS
from cashcast.config.declarations.setting import Lookalike

_OWN = [setting for setting in SETTINGS.values() if setting.per_atm]
_OF_ANY_JOB = tuple(setting.name for setting in _OWN if not setting.needs_visits)
#: An ATM's own terms that matter only where visits are chosen.
OF_VISITS = tuple(setting.name for setting in _OWN if setting.needs_visits)
#: The settings of which an ATM may have its own value.
PER_ATM = (*_OF_ANY_JOB, *OF_VISITS)
#: `group` is an attribute and no setting: ATMs with the same one share a trip.
TERM_NAMES = (*PER_ATM, "group")

_LOOKALIKES = {name: setting.lookalike for name, setting in SETTINGS.items() if setting.lookalike}
_LOOKALIKES["group"] = Lookalike(r"^(route|trip|tour)(_id|_name)?$|^group_(id|name)$", rank=7)
_SOME_COST = re.compile(r"(^|_)(costs?|fees?)($|_)")


def meant_setting(attribute: str) -> str | None:
    """The setting that an attribute's name suggests; '' for some cost, and None for no such thing."""
    name = re.sub(r"\W+", "_", attribute.strip().lower())
    matches = [setting for setting, lookalike in _LOOKALIKES.items() if re.search(lookalike.pattern, name)]
    if matches:
        return min(matches, key=lambda setting: _LOOKALIKES[setting].rank)
    return "" if _SOME_COST.search(name) else None
