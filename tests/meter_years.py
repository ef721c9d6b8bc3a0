"""Invented years of feeder readings, whose true values are known."""

from datetime import datetime, timedelta

import numpy as np

from harness.model.time.readings import Readings, TimeAxis

KV = 12.47
START = datetime(2025, 1, 1)  # a Wednesday


def readings_of(minutes=60, **series):
    count = len(next(iter(series.values())))
    axis = TimeAxis(START, timedelta(minutes=minutes), count)
    return Readings("invented.csv", axis, {k: np.array(v, float) for k, v in series.items()}, np.arange(count) + 2)


def invented_year(seed, minutes=60, days=365, pv_kw=0.0, plant_kw=0.0, ev_kw=0.0, noise=0.015):
    """Return kW, kvar and amps by phase of about 3 MW of houses, with weather, weekends and a switched bank.

    There is a heat wave, a cold snap and one sharp evening peak. The plant works weekdays but for holidays, and some
    Saturdays. The EV block starts at a different hour each night.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(days * 1440 // minutes) * minutes / 60
    day, hour = (t // 24).astype(int), t % 24
    weekday = (day + START.weekday()) % 7

    def bump(x, centre, width):
        return np.exp(-0.5 * ((x - centre) / width) ** 2)

    def wander(hours):
        knots = np.arange(0, t[-1] + 2 * hours, hours)
        return np.interp(t, knots, rng.normal(size=len(knots)))

    evening = bump(hour, 18.5, 2.5) + bump(hour, -5.5, 2.5)
    shape = 0.55 + 0.2 * bump(hour, np.where(weekday < 5, 7.5, 9.5), 1.5) + 0.2 * bump(hour, 13, 3) + 0.4 * evening
    weather = 1 + 0.25 * bump(t / 24, 200, 35) + 0.04 * wander(48)
    weather += 0.35 * bump(t / 24, rng.uniform(180, 230), 1.5) * (0.5 + bump(hour, 16, 4))
    weather += 0.4 * bump(t / 24, rng.uniform(10, 50), 1.0)
    weather += 0.25 * bump(t, 24 * rng.integers(days) + 19, 1.5)
    load = 3000 * shape * weather * np.where(weekday < 5, 1, 1 - 0.1 * bump(hour, 12, 5))
    load *= 1 + noise * rng.normal(size=len(t))

    works = np.where(weekday < 5, (rng.random(days) > 0.04)[day], (weekday == 5) & (rng.random(days) < 0.15)[day])
    load += plant_kw * (works & (hour >= 6) & (hour < 16))
    since_plugged = hour - rng.integers(0, 4, days)[day]
    load += ev_kw * ((since_plugged >= 0) & (since_plugged < 3))

    sun = np.maximum(np.cos((hour - 12) / 24 * 2 * np.pi) - 0.15 + 0.25 * bump(day, 172, 70), 0)
    cloudiness = rng.choice([0, 0.4, 0.85], days, p=[0.5, 0.3, 0.2])[day]
    kw = load - pv_kw * sun * (1 - cloudiness * np.clip(0.6 + 0.6 * wander(max(minutes / 60, 0.1)), 0, 1))
    kvar = 0.4 * load * (1 + noise * rng.normal(size=len(t))) - 600 * (load > 2900)
    amps = np.hypot(kw, kvar)[:, None] / (np.sqrt(3) * KV) * [1.15, 0.95, 0.9]
    amps *= 1 + noise / 2 * rng.normal(size=amps.shape)
    return {"kw": kw.round(), "kvar": kvar.round(), "amps": amps.round()}
