"""The attributes that set an ATM's own costs and limits, and the names that look like them."""

import re

#: Those that matter only where visits are chosen.
OF_VISITS = (
    "visit_cost",
    "insurance",
    "no_service",
    "min_balance",
    "breach_cost",
    "refill",
    "recycling",
    "bin_capacity",
)
PER_ATM = ("holding", "penalty", "shortage", "capacity", "bundle", "cassettes", "note_mix", *OF_VISITS)
TERM_NAMES = (*PER_ATM, "group")
# By the setting that such a name probably means. The first match counts.
_LOOKALIKES = {
    "capacity": r"capac|kapa[sz]it|max\w*(cash|load|balance|amount|fill)|(cash|load)_?(limit|max)|^limit$",
    "insurance": r"insur",
    "holding": r"holding|(?<!of_)interest|funding|cost_of_(funds|cash|capital)|carrying",
    "shortage": r"shortage|dissatisf|lost_(sale|demand)",
    "penalty": r"penalt|(stock|cash)_?out_?(cost|fee|fine)",
    "visit_cost": r"(visit|trip|deliver|transport|cit|(re)?fill|replenish|stop|carrier|order)"
    r"\w*(cost|fee|price|charge)|(cost|fee|price)_(per|of)_",
    "group": r"^(route|trip|tour)(_id|_name)?$|^group_(id|name)$",
    "bundle": r"bundle",
    "min_balance": r"min\w*_?(cash|balance|level)|safety_(stock|cash)",
    "recycling": r"recycl",
    "min_gap": r"min\w*_(gap|days|interval)",
    "max_gap": r"max\w*_(gap|days|interval)",
    "no_service": r"no_service|service_days|closed_days|delivery_days",
    "gap": r"^gap$|lead_?time",
    "stockout_risk": r"stockout_risk|service_level",
    "": r"(^|_)(costs?|fees?)($|_)",
}


def meant_setting(attribute: str) -> str | None:
    """The setting that an attribute's name suggests; '' for some cost, and None for no such thing."""
    name = re.sub(r"\W+", "_", attribute.strip().lower())
    return next((setting for setting, pattern in _LOOKALIKES.items() if re.search(pattern, name)), None)
