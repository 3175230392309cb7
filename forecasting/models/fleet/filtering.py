"""Walks through history one day at a time, and notes what it would have forecast at each week's end."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack


def cohorts(usable: np.ndarray) -> np.ndarray:
    """Each ATM's first day, moved later by at most a sixth of its age so that few first days remain."""
    n_days = usable.shape[1]
    age = np.where(usable.any(axis=1), n_days - usable.argmax(axis=1), 1)
    ladder = np.unique(np.ceil(n_days / 1.15 ** np.arange(60)).astype(int))
    rung = np.searchsorted(ladder, age)
    youngest = np.full(len(ladder), n_days)
    np.minimum.at(youngest, rung, age)
    return n_days - youngest[rung]


def gains(covariance, first, n_days):
    factor, _ = lapack.dpotrf(covariance[first:, first:], lower=True)
    sd = np.diag(factor)
    return np.ascontiguousarray((factor / sd).T, dtype=np.float32), sd


@dataclass
class Walk:
    origins: np.ndarray
    ahead: np.ndarray
    common: np.ndarray
    own: np.ndarray
    variance: np.ndarray
    onestep: np.ndarray
    fleet_ahead: np.ndarray


def walk(demand, fleet_cov, atm_cov, block, horizon):
    n_atms, n_days = demand.shape
    usable = demand > 0
    first = cohorts(usable)
    usable = usable & (np.arange(n_days) >= first[:, None])
    early = usable & (usable.cumsum(axis=1) <= block)
    base = np.log(
        np.maximum(np.where(early, demand, 0).sum(axis=1), 1e-30) / np.maximum(early.sum(axis=1), 1)
    )
    logs = (np.log(np.where(usable, demand, 1)) - base[:, None]).T.astype(np.float32)
    usable = np.ascontiguousarray(usable.T)
    starts, cohort = np.unique(first, return_inverse=True)
    members = [np.flatnonzero(cohort == c) for c in range(len(starts))]
    own_gains = [gains(atm_cov, s, n_days) for s in starts]
    fleet_gain, fleet_sd = gains(fleet_cov, 0, n_days)
    total = len(atm_cov)
    sd = np.ones((len(starts), total), dtype=np.float32)
    for c, s in enumerate(starts):
        sd[c, s:] = np.hypot(own_gains[c][1], fleet_sd[s:])
    origins = np.arange(n_days, 0, -block)[::-1]
    ahead = np.zeros((len(origins), n_atms, horizon), dtype=np.float32)
    variance = np.zeros((len(origins), len(starts), horizon), dtype=np.float32)
    fleet_ahead = np.zeros((len(origins), horizon), dtype=np.float32)
    surprise = np.zeros((n_days, n_atms), dtype=np.float32)
    own = np.zeros((n_days, n_atms), dtype=np.float32)
    onestep = np.zeros((n_days, n_atms), dtype=np.float32)
    common = np.zeros(n_days)
    fleet = np.zeros(total, dtype=np.float32)
    coming = np.zeros((horizon, n_atms), dtype=np.float32)
    scale = np.ones(n_atms, dtype=np.float32)
    lam, lo, hi = 0.5, 2.0, 3.0
    left = 0
    for k, right in enumerate(origins):
        width = right - left
        near = np.zeros((len(starts), width, width), dtype=np.float32)
        for c, s in enumerate(starts):
            if s < right:
                a = max(left, s)
                near[c, a - left :, a - left :] = own_gains[c][0][a - s : right - s, a - s : right - s]
        near = near.transpose(1, 2, 0)[:, :, cohort]
        sds = sd[:, left:right].T[:, cohort]
        for j in range(width):
            t = left + j
            ok = usable[t]
            onestep[t] = coming[j] + fleet[t]
            raw = logs[t] - onestep[t]
            err = np.expm1(lam * raw) / lam
            unit = sds[j] * scale
            weight = ok / (unit * unit + 0.15 * err * err)
            wsum = weight.sum()
            shared = 0.0
            if wsum > 0:
                shared = float(weight @ np.clip(err, -3 * unit, 4 * unit)) / wsum
            centre = shared * (1 - 1 / max(ok.sum(), 1)) ** 2
            dev = np.expm1(lam * (raw - centre)) / lam
            dev = np.clip(dev, -lo * unit, hi * unit)
            scale += 0.02 * ok * (np.maximum(1.3 * np.abs(dev) / sds[j], 0.05) - scale)
            dev = (dev + centre - shared) * ok
            if wsum > 0:
                m = dev.sum() / ok.sum()
                dev = (dev - m) * ok
                shared += m
            lim = 3 * fleet_sd[t]
            shared = min(max(shared, -lim), lim)
            surprise[t] = dev
            coming[j:width] += near[j, j:] * dev
            own[t] = coming[j]
            fleet[t:] += fleet_gain[t, t:] * shared
            common[t] = fleet[t]
        for c, s in enumerate(starts):
            if s < right:
                g, d = own_gains[c]
                coming[:, members[c]] = (
                    g[: right - s, right - s : right - s + horizon].T @ surprise[s:right, members[c]]
                )
                variance[k, c] = (
                    d[right - s : right - s + horizon] ** 2
                    @ g[right - s : right - s + horizon, right - s : right - s + horizon] ** 2
                )
        variance[k] += (
            fleet_sd[right : right + horizon] ** 2
            @ fleet_gain[right : right + horizon, right : right + horizon] ** 2
        )
        fleet_ahead[k] = fleet[right : right + horizon]
        ahead[k] = coming.T + fleet[right : right + horizon] + base[:, None]
        left = right
    own = np.where(np.arange(n_days) >= first[:, None], own.T, np.nan)
    started = np.cumsum(usable, axis=0)[origins - 1] > 0
    ahead[~started] = np.nan
    return Walk(
        origins,
        ahead,
        common,
        own / scale[:, None] ** 0.5 * np.median(scale) ** 0.5,
        variance[:, cohort],
        onestep.T + base[:, None],
        fleet_ahead,
    )
