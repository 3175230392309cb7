"""The built-in models and policies in a line each, for a reader who has not seen the docs."""

from cashcast.results.tables import ResultTables

_MEANINGS = {
    "fleet": "A forecast that learns weekdays, paydays and holidays from all the ATMs together.",
    "boosted": "A forecast by boosted trees, from recent demand and the calendar of all the ATMs together.",
    "blend": "A weighted mean of several models' forecasts; by default, those of fleet and boosted.",
    "seasonal_naive": "A forecast that repeats what each ATM did a week or a season before.",
    "ets": "A forecast by exponential smoothing of each ATM's own history.",
    "arima": "A forecast by an ARIMA model of each ATM's own history.",
    "lagged_ols": "A forecast by regression on earlier days and the calendar.",
    "compound_poisson": "A forecast of the number of customers, and of what each withdraws.",
    "cluster_regression": "A forecast by regression on the calendar, for groups of similar ATMs.",
    "calibrated": "Another model's forecast, with its intervals corrected by its past errors.",
    "ensemble": "Several models' forecasts combined.",
    "expected_cost": "Loads the amount that costs least on average, given the forecast's uncertainty.",
    "robust": "Loads the amount whose worst cost within the forecast interval is lowest (scenario 1).",
    "upper_bound": "Loads the top of the forecast interval (scenario 2).",
    "mean": "Loads the forecast, and any safety margin.",
    "service_level": "Loads the least cash that meets a target for service.",
    "spare_boxes": "Keeps spare cashboxes, and swaps one in when the ATM runs out.",
    "lookahead": "Chooses each evening the visits and amounts with the least expected cost.",
    "schedule": "Follows the cheapest schedule of visits for the forecast, with a safety margin.",
    "reorder_point": "Refills to a set level when the cash falls below another. It uses no forecast.",
    "fixed_cycle": "Visits at fixed intervals, with the forecast and a safety margin.",
    "emergency": "Orders at regular reviews, and in an emergency when the cash runs low.",
    "recorded": "What the bank really did: the loads and balances in its own records.",
    "hindsight": "The cheapest deliveries had the demand been known. No real policy can reach it.",
}


def glossary(result: ResultTables) -> dict[str, str]:
    """What this run's built-in models and policies do. A grid's variants share one entry."""
    kinds = [spec["model"] for spec in result.config["models"]]
    kinds += [spec["policy"] for spec in result.config["policies"]]
    return {kind: _MEANINGS[kind] for kind in kinds if kind in _MEANINGS}
