"""A setting is declared once, and all else follows from that."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import typer

import cashcast
from cashcast.cli import app
from cashcast.config import declarations
from cashcast.config.declarations import COSTS_AND_LIMITS, SETTINGS
from cashcast.config.loading import load_config
from cashcast.config.settings import Settings
from cashcast.config.term_names import meant_setting
from cashcast.config.terms import differing_costs, fleet_facts, resolve_terms

OWN_NUMBERS = [
    setting for setting in SETTINGS.values() if setting.per_atm and (setting.cost or setting.limit)
]


def replay_terms(attributes=None, **given):
    table = pd.DataFrame({"atm": ["A", "B"], "date": "2024-01-01", "amount": 100})
    panel = cashcast.read(table, attributes=attributes)
    settings = load_config(Settings, freq="D", **given)
    return resolve_terms(settings, fleet_facts(panel, panel.end, settings), replay=True)


def test_no_name_is_declared_twice():
    sections = ("READING", "RECORDING", "INPUTS", "MODELS_AND_POLICIES", "FORECASTING", "RUNNING")
    others = [setting for section in sections for setting in getattr(declarations, section)]
    assert len(others) + len(COSTS_AND_LIMITS) == len(SETTINGS)
    assert list(SETTINGS) == list(Settings.model_fields)


def test_each_field_of_costs_and_limits_is_filled_by_one_setting():
    costs = [setting.cost for setting in SETTINGS.values() if setting.cost]
    assert sorted(costs) == sorted(field.name for field in fields(cashcast.Costs))
    limits = [setting.limit for setting in SETTINGS.values() if setting.limit]
    worked_out = ["groups", "swap", "recycling", "cassettes"]
    assert sorted(limits + worked_out) == sorted(field.name for field in fields(cashcast.Limits))


def test_each_setting_with_a_flag_is_offered_by_backtest_or_plan():
    commands = typer.main.get_command(app).commands
    offered = {flag for job in ("backtest", "plan") for one in commands[job].params for flag in one.opts}
    assert {setting.flag for setting in SETTINGS.values() if setting.kind.flag} <= offered


@pytest.mark.filterwarnings("ignore::cashcast.DataWarning")
@pytest.mark.parametrize("setting", OWN_NUMBERS, ids=lambda setting: setting.name)
def test_an_atms_own_value_and_the_fleets_reach_the_declared_field(setting):
    own = pd.DataFrame({"atm": ["A", "B"], setting.name: [0.25, None]})
    terms = replay_terms(own, **{setting.name: 0.5})
    filled = getattr(terms.costs, setting.cost) if setting.cost else getattr(terms.limits, setting.limit)
    np.testing.assert_array_equal(filled, [0.25, 0.5])

    # Shortage rates are compared one by one, and so never named as a difference.
    is_priced = (setting.cost and setting.name != "shortage") or setting.changes_price
    fleet_only = replay_terms(**{setting.name: 0.5})
    assert differing_costs(terms, fleet_only) == ([setting.name] if is_priced else [])


@pytest.mark.parametrize(
    ("attribute", "meant"),
    [
        ("delivery_insurance_fee", "insurance"),
        ("max_cash_holding", "capacity"),
        ("cost_of_funds", "holding"),
        ("min_cash_days", "min_balance"),
        ("route", "group"),
        ("rent_cost", ""),
        ("region", None),
    ],
)
def test_a_name_that_looks_like_several_settings_is_taken_for_the_first_in_rank(attribute, meant):
    assert meant_setting(attribute) == meant
