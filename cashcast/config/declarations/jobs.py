"""The settings that say what a job forecasts and compares, where it runs, and where its answer goes."""

from cashcast.config.declarations import kinds
from cashcast.config.declarations.setting import HelpGroup, Lookalike, Rescore, Setting

RECORDING = (
    Setting(
        "out",
        kinds.FOLDER,
        metavar="DIR",
        help="A new folder for the results.",
    ),
    Setting(
        "overwrite",
        kinds.SWITCH,
        default=False,
        help="Replace an earlier output.",
    ),
    Setting(
        "mlflow",
        kinds.ON_UNLESS_REFUSED,
        default=True,
        help="Whether a backtest is logged to MLflow (default true). --no-mlflow turns it off.",
    ),
    Setting(
        "experiment",
        kinds.NAME,
        metavar="NAME",
        help="The experiment in MLflow (default: MLFLOW_EXPERIMENT_NAME, or cashcast).",
    ),
)

INPUTS = (
    Setting(
        "data",
        kinds.DATA,
        metavar="FILE",
        help="A file or folder of withdrawals, nn5, synthetic or synthetic_bank. It is a command's first "
        "argument.",
    ),
    Setting(
        "until",
        kinds.DATE,
        group=HelpGroup.FORECASTING,
        metavar="DATE",
        help="Ignore the amounts after this day. Later events stay known.",
    ),
    Setting(
        "forecasts",
        kinds.TABLE,
        group=HelpGroup.ELSEWHERE,
        metavar="FILE",
        help="Forecasts made elsewhere, such as a library's backtest or predictions.",
    ),
    Setting(
        "forecast_columns",
        kinds.COLUMN_ROLES,
        group=HelpGroup.ELSEWHERE,
        metavar="COL=ROLE,…",
        help="What columns of --forecasts hold: atm, date, cutoff, fold, horizon, actual, model, path, "
        "point or ignore; or a name to read one by, such as M-q0.9 or M-hi-80.",
    ),
    Setting(
        "forecast_level",
        kinds.LEVEL_OR_NONE,
        group=HelpGroup.ELSEWHERE,
        metavar="PERCENT",
        help="The level of bounds in --forecasts that name none; none skips them.",
    ),
    Setting(
        "forecast_cutoffs",
        kinds.DATES_OR_STEP,
        group=HelpGroup.ELSEWHERE,
        metavar="DATE,DATE|N",
        help="If --forecasts has no cutoffs: the last days seen, or the periods from one forecast to the "
        "next.",
    ),
    Setting(
        "forecast_dates",
        kinds.one_of("day", "week_start", "week_end", "after_week", "before_week"),
        group=HelpGroup.ELSEWHERE,
        metavar="KIND",
        help="What a date in --forecasts is: day, week_start, week_end, after_week or before_week.",
    ),
    Setting(
        "balances",
        kinds.TABLE_FILE,
        metavar="FILE",
        help="Tonight's cash in each ATM, and its last_visit. With it, visits are planned.",
    ),
    Setting(
        "pending",
        kinds.TABLE_FILE,
        metavar="FILE",
        help="Orders on their way: atm, date, load. Yesterday's order list will do.",
    ),
)

MODELS_AND_POLICIES = (
    Setting(
        "models",
        kinds.MODELS,
        group=HelpGroup.FORECASTING,
        metavar="A,B",
        help="The models that forecast: fleet, chronos, stacked, boosted, blend, ensemble, seasonal_naive, "
        "ets, arima, lagged_ols, compound_poisson, cluster_regression, mlforecast, sktime, statsforecast, "
        "calibrated_NAME, stacked_NAME+NAME, or an import path.",
    ),
    Setting(
        "policies",
        kinds.POLICIES,
        group=HelpGroup.COSTS,
        metavar="A,B",
        help="The policies that decide. For a load in each period: expected_cost, robust, upper_bound, "
        "mean, service_level, spare_boxes. Daily: lookahead, reorder_point, schedule, fixed_cycle, "
        "emergency, hindsight, recorded.",
        rescore=Rescore.LOADS,
    ),
    Setting(
        "margin",
        kinds.SHARE,
        group=HelpGroup.COSTS,
        metavar="SHARE",
        help="Safety margin of the policies mean, fixed_cycle and schedule; 0.2 adds 20%.",
        rescore=Rescore.LOADS,
        for_policies=True,
    ),
    Setting(
        "budget",
        kinds.CASH,
        group=HelpGroup.COSTS,
        metavar="CASH",
        help="For the policy expected_cost: the most cash in the fleet in a period.",
        rescore=Rescore.LOADS,
        for_policies=True,
    ),
    Setting(
        "stockout_risk",
        kinds.TARGET_SHARE,
        group=HelpGroup.COSTS,
        metavar="SHARE",
        help="For service_level and the daily policies: the highest chance of running out in a period.",
        label="Highest chance of running out on a day",
        limit="stockout_risk",
        lookalike=Lookalike(r"stockout_risk|service_level", rank=15),
        rescore=Rescore.LOADS,
        for_policies=True,
    ),
    Setting(
        "fill_rate",
        kinds.TARGET_SHARE,
        group=HelpGroup.COSTS,
        metavar="SHARE",
        help="For the policy service_level: the least share of demand to meet.",
        rescore=Rescore.LOADS,
        for_policies=True,
    ),
    Setting(
        "baseline",
        kinds.TEXT,
        group=HelpGroup.ORIGINS,
        metavar="MODEL/POLICY",
        help="The model and policy that savings are measured against.",
        rescore=Rescore.ALWAYS,
    ),
)

FORECASTING = (
    Setting(
        "freq",
        kinds.FREQUENCY,
        group=HelpGroup.FORECASTING,
        metavar="D|W",
        help="Whether a period is a day or a week (default W; D with daily policies).",
    ),
    Setting(
        "horizon",
        kinds.HORIZON,
        group=HelpGroup.FORECASTING,
        metavar="N",
        help="Periods to forecast (default four weeks; three with daily policies).",
        label="Horizon, in {period}s",
        for_log_model=True,
    ),
    Setting(
        "step",
        kinds.COUNT,
        group=HelpGroup.ORIGINS,
        metavar="N",
        help="Periods between origins (default: the horizon; 1 in a replay).",
        label="Between origins, in {period}s",
    ),
    Setting(
        "windows",
        kinds.COUNT,
        group=HelpGroup.ORIGINS,
        metavar="N",
        help="The number of origins to forecast from (default up to 10; 24 weeks of them in a replay).",
        label="Origins",
    ),
    Setting(
        "cutoffs",
        kinds.DATES,
        group=HelpGroup.ORIGINS,
        metavar="DATE,DATE",
        help="Each origin's last day seen, in place of --windows and --step.",
    ),
    Setting(
        "gap",
        kinds.LEAD_TIME,
        default=0,
        group=HelpGroup.FORECASTING,
        metavar="N",
        help="Periods of lead time before the first one that counts (default 0).",
        label="Lead time, in {period}s",
        lookalike=Lookalike(r"^gap$|lead_?time", rank=14),
        for_log_model=True,
    ),
    Setting(
        "history",
        kinds.COUNT,
        group=HelpGroup.FORECASTING,
        metavar="N",
        help="Fit on a sliding window of so many periods (default: all history).",
    ),
    Setting(
        "refit",
        kinds.COUNT,
        group=HelpGroup.FORECASTING,
        metavar="N",
        help="Fit anew on fixed dates N steps apart; 1 is at every cutoff (default: as each model prefers).",
        for_log_model=True,
    ),
    Setting(
        "score_every",
        kinds.COUNT,
        group=HelpGroup.ORIGINS,
        metavar="N",
        help="A replay keeps every Nth origin's forecasts (default: all, up to 4 million rows).",
        needs_visits=True,
    ),
    Setting(
        "min_history",
        kinds.COUNT,
        group=HelpGroup.FORECASTING,
        metavar="DAYS",
        help="Observed days that an ATM needs to take part (default 63 in a backtest, else 1).",
        for_log_model=True,
    ),
    Setting(
        "level",
        kinds.LEVEL,
        default=95.0,
        group=HelpGroup.FORECASTING,
        metavar="PERCENT",
        help="The level of the prediction interval (default 95).",
        for_log_model=True,
    ),
    Setting(
        "levels",
        kinds.LEVELS,
        group=HelpGroup.FORECASTING,
        metavar="P,P",
        help="The levels of more intervals to give and to score, besides --level, as 50,80.",
    ),
    Setting(
        "paths",
        kinds.PATHS,
        group=HelpGroup.FORECASTING,
        metavar="N",
        help="Sample paths for each forecast (default 1000; 256 with daily policies).",
        for_log_model=True,
    ),
    Setting(
        "seed",
        kinds.SEED,
        default=0,
        help="Seed of all random numbers (default 0).",
        label="Seed",
        for_log_model=True,
    ),
    # Each command has its own words for what it does with the totals.
    Setting(
        "total",
        kinds.SWITCH,
        group=HelpGroup.TOTALS,
        help="Give totals over the whole fleet.",
    ),
    Setting(
        "total_by",
        kinds.NAME,
        group=HelpGroup.TOTALS,
        metavar="ATTRIBUTE",
        help="Like --total, but with a total for each value of this attribute, such as each region.",
    ),
)

# These change where and how fast a job runs, and never its result.
RUNNING = (
    Setting(
        "jobs",
        kinds.PROCESSES,
        default=1,
        group=HelpGroup.RUNNING,
        metavar="N",
        help="The processes to run on; -1 for one on each core (default 1).",
    ),
    Setting(
        "cluster",
        kinds.TEXT,
        group=HelpGroup.RUNNING,
        metavar="ADDRESS",
        help="Run on this Dask scheduler.",
    ),
    Setting(
        "chunk_size",
        kinds.COUNT,
        group=HelpGroup.RUNNING,
        metavar="N",
        help="ATMs in one task, for policies and for models that treat each ATM alone.",
    ),
    Setting(
        "cache",
        kinds.FOLDER_OR_SWITCH,
        group=HelpGroup.RUNNING,
        metavar="DIR",
        help="Where finished work is kept (a backtest's default: .cashcast/pieces).",
    ),
    Setting(
        "cache_limit",
        kinds.SIZE,
        group=HelpGroup.RUNNING,
        metavar="GB",
        help="The cache drops its oldest entries beyond this size (default 5).",
    ),
)
