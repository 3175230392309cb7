"""The covariance of log demand between days, as a weighted sum of simple parts."""

import numpy as np
from scipy.linalg import toeplitz

from forecasting.models.fleet.days import Days

# effect, prior sd for the fleet, prior sd for an ATM
PARTS = {
    "noise": ("noise", 0.06, 0.2),
    "rest noise": ("noise", 0.03, 0.08),
    "holiday noise": ("noise", 0.15, 0.15),
    "constant": ("level", 0.3, 0.3),
    "days": ("level", 0.04, 0.06),
    "weeks": ("level", 0.03, 0.05),
    "months": ("level", 0.06, 0.12),
    "weekday": ("weekday", 0.25, 0.15),
    "weekday drift": ("weekday", 0.03, 0.05),
    "rest drift": ("weekday", 0.03, 0.05),
    "month smooth": ("payday", 0.08, 0.04),
    "month smooth drift": ("payday", 0.02, 0.02),
    "month day": ("payday", 0.03, 0.02),
    "month by rest": ("payday", 0.03, 0.02),
    "month by weekday": ("payday", 0.02, 0.02),
    "paid before": ("payday", 0.03, 0.02),
    "paid after": ("payday", 0.03, 0.02),
    "paid before tail": ("payday", 0.03, 0.02),
    "paid after tail": ("payday", 0.03, 0.02),
    "paid drift": ("payday", 0.02, 0.02),
    "any holiday": ("holiday", 0.2, 0.1),
    "breaks": ("holiday", 0.08, 0.03),
    "each holiday": ("holiday", 0.15, 0.08),
    "each holiday smooth": ("holiday", 0.08, 0.04),
    "season": ("yearly", 0.04, 0.05),
    "year weeks": ("yearly", 0.03, 0.03),
    "year day": ("yearly", 0.02, 0.02),
}


def parts(days: Days, period: int = 1) -> np.ndarray:
    n = days.count
    lag = np.arange(n)

    def by_lag(v):
        return toeplitz(v.astype(np.float32))

    def gram(x):
        return x @ x.T

    def yearly(width):
        return np.exp(-np.abs((lag + 182.62) % 365.24 - 182.62) / width)

    rest = np.where(days.rest, 1, -0.4).astype(np.float32)[:, None]
    same = lag % 7 == 0
    slow = by_lag(np.exp(-lag / 200))
    k = {
        "noise": np.eye(n, dtype=np.float32),
        "rest noise": np.diag(days.rest.astype(np.float32)),
        "holiday noise": np.diag((days.any_holiday(3, 2, 0, 2) ** 2).sum(axis=1)),
        "constant": np.ones((n, n), dtype=np.float32),
        "days": by_lag(np.exp(-lag / 2)),
        "weeks": by_lag(np.exp(-lag / 15)),
        "months": by_lag(np.exp(-lag / 300)),
        "weekday": by_lag(same - 1 / 7),
        "weekday drift": by_lag((same - 1 / 7) * np.exp(-lag / 150)),
        "rest drift": gram(rest) * slow,
        "month smooth": gram(days.month_days(2)),
        "month day": gram(days.month_days(0)),
        "paid before": gram(days.paydays(-1, 0)),
        "paid after": gram(days.paydays(1, 0)),
        "paid before tail": gram(days.paydays(-1, 0.6)),
        "paid after tail": gram(days.paydays(1, 0.6)),
        "any holiday": gram(days.any_holiday(5, 3, 0, 2)),
        "breaks": gram(days.breaks()),
        "each holiday": gram(days.each_holiday(7, 5, 0, 3)),
        "each holiday smooth": gram(days.each_holiday(21, 10, 2, 12)),
        "season": by_lag(np.exp(-2 * np.sin(np.pi * lag / 365.24) ** 2 / 0.6**2)),
        "year weeks": by_lag(yearly(10)),
        "year day": by_lag(yearly(1)),
    }
    near = gram(days.month_days(1))
    k["month smooth drift"] = k["month smooth"] * slow
    k["month by rest"] = near * gram(rest)
    k["month by weekday"] = near * by_lag(same)
    k["paid drift"] = (k["paid after tail"] + k["paid before tail"]) / 2 * slow
    out = np.stack([k[name] for name in PARTS])
    if period > 1:
        out = out.reshape(len(out), n // period, period, n // period, period).mean(axis=(2, 4))
    return out


def priors() -> np.ndarray:
    return np.array([[f, a] for n, (_, f, a) in PARTS.items()]).T ** 2


def combine(weights: np.ndarray, parts: np.ndarray) -> np.ndarray:
    return np.tensordot(weights.astype(np.float32), parts, 1).astype(float)
