"""Meter files in many forms. All the readings are invented, and pandas' own time zones give the clock's changes."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from harness.model.errors import StudyError
from harness.study.meter.options import MeterOptions
from harness.study.meter.reading import read_meter

TIMES = pd.date_range("2024-02-27", "2024-03-01 23:00", freq="h")  # these take in a leap day
KW = 900.0 + 7 * (np.arange(len(TIMES)) * 5 % 31) + 0.5
ISO = TIMES.strftime("%Y-%m-%d %H:%M")


def table(header, *columns, delimiter=","):
    columns = [[column] * len(columns[0]) if isinstance(column, str) else column for column in columns]
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def read(text, **options):
    return read_meter(Path("meter.csv"), text, MeterOptions(**options))


def assert_is_the_load(readings, times=TIMES, kw=KW):
    np.testing.assert_array_equal(readings.axis.times(), times.to_numpy())
    np.testing.assert_allclose(readings.series["kw"], kw)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M:%S-05:00", "%Y-%m-%d %H:%M +0530",
        "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %I %p", "%d.%m.%y %H:%M", "%y/%m/%d %H:%M",
        "%d-%b-%y %H:%M:%S", '"%A, %B %d, %Y %I:%M %p"', "%a %b %d %H:%M:%S EST %Y", "%d%b%Y:%H:%M:%S",
        "%Y%m%d%H%M", "%Y%m%d%H", "%Y%m%dT%H%M%S", "%Y%m%d %H:%M", "%H:%M %d/%m/%Y", "%d.%m.%Y %H.%M",
        "%d/%m/%Y %Hh%M", "%Y-%m-%d %H:00 - %H:59",
    ],
)  # fmt: skip
def test_timestamps_in_any_spelling(spelling):
    assert_is_the_load(read(table("Time,kW", TIMES.strftime(spelling), KW)))


SERIALS = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
UNIX = (TIMES - pd.Timestamp("1970-01-01")) // pd.Timedelta(seconds=1)
DATES = TIMES.strftime("%d/%m/%Y")
COMMAS = [f"{kw:,.1f}".translate({44: ".", 46: ","}) for kw in KW]
FORMS = {
    "serials": table("Date,kW", np.round(SERIALS, 4), KW),
    "serial and fraction": table("Date,Time,kW", np.floor(SERIALS), SERIALS % 1, KW),
    "unix seconds": table("ts,kW", UNIX, KW),
    "unix milliseconds": table("ts,kW", UNIX * 1000, KW),
    "date and time": table("Date,Time,kW", DATES, TIMES.strftime("%I:%M %p"), KW),
    "date at midnight and time": table("Date,Time,kW", DATES + " 00:00:00", TIMES.strftime("%H:%M"), KW),
    "date and hour": table("Hour,kW,Date", TIMES.hour, KW, DATES),
    "hhmm": table("Date,Time,kW", DATES, TIMES.hour * 100, KW),
    "parts": table("Year,Month,Day,Hour,kW", TIMES.year, TIMES.month, TIMES.day, TIMES.hour, KW),
    "spanish": table("Fecha;Potencia activa (kW)", TIMES.strftime("%d de %B de %Y %H:%M"), COMMAS, delimiter=";")
    .replace("February", "febrero")
    .replace("March", "marzo"),
    "midnight without a time": table("Time,kW", ISO, KW).replace(" 00:00", ""),
    "newest first": table("Time,kW", ISO[::-1], KW[::-1]),
    "shuffled": table("Time,kW", *(np.random.default_rng(1).permutation(column) for column in (ISO, KW))),
    "titles": "Feeder 12 in MW\nFrom,2024-02-27 00:00\nExported by,jo\n\n" + table("Time,kW", ISO, KW),
    "a title with a date": "2024-03-05,Daily report\n" + table("Time,kW", ISO, KW),
    "footer": table("Time,kW", ISO, KW) + "\nTotal,99999\nExported on 2024-03-05 10:00\n2024-03-05\n",
    "sep line": "sep=|\n" + table("Time|kW", ISO, KW, delimiter="|"),
    "unit row": table("Time,Load\n,MW", ISO, np.round(KW / 1000, 4)),
    "wrapped name": table('Time,"Load\n(MW)"', ISO, np.round(KW / 1000, 4)),
    "joined exports": table("Time,kW", ISO[:50], KW[:50]) + table("Time,kW", ISO[45:], KW[45:]),
    "decimal commas": table("Time;kW", ISO, COMMAS, delimiter=";"),
    "quoted thousands": table("Time,kW", ISO, [f'"{kw:,.1f}"' for kw in KW]),
    "spaced thousands": table("Time\tkW", ISO, [cell.replace(".", "\u202f") for cell in COMMAS], delimiter="\t"),
    "spaces": table("Date Time kW", ISO, KW, delimiter=" "),
    "units in the cells": table("Time,Load", ISO, [f"{kw} kW" for kw in KW]),
    "watts": table("Time,Power (W)", ISO, KW * 1000),
    "a unit in words": table("Time,k W", ISO, KW),
    "other measurements": table("Time,kV A,Temp,FDR12_MWTotal,Max MW", ISO, "7.2", "20", np.round(KW / 1000, 4), "9"),
    "delivered and received": table("Time,kWh delivered,kWh received", ISO, KW + 50, "50"),
    "tags": table("Tag,Time,Value,Status", ["ELM.KW"] * len(KW), ISO, KW, "Good") + "ELM.KV,2024-02-27 00:00,12,Good",
    "a row for each day": table(
        "Date,Unit," + ",".join(f"{h}:00" for h in range(24)), DATES[::24], "kW", *KW.reshape(4, 24).T
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_readings(form):
    assert_is_the_load(read(FORMS[form]))


@pytest.mark.parametrize("hours", [TIMES.hour + 1, [f"{hour + 1:02}:00" for hour in TIMES.hour]])
def test_hour_ending(hours):
    readings = read(table("Date,Hour,kW", DATES, hours, KW))
    assert_is_the_load(readings, TIMES + pd.Timedelta(hours=1))
    assert readings.axis.stamped_at_end


@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/London", "Australia/Sydney", "America/Santiago"])
@pytest.mark.parametrize(
    ("step", "spelling", "order"),
    [("h", "", "oldest"), ("h", "%z", "newest"), ("30min", "", "newest"), ("30min", "", "sorted")],
)
def test_the_changes_of_the_clock_are_no_gaps_or_duplicates(zone, step, spelling, order):
    times = pd.date_range("2024-02-20", "2024-11-20", freq=step, tz=zone)
    wall, kw = times.tz_localize(None), np.arange(len(times)) + 1e6
    rows = {"oldest": slice(None), "newest": slice(None, None, -1), "sorted": np.argsort(wall, kind="stable")}[order]
    stamps = times.strftime("%Y-%m-%d %H:%M%z") if spelling else wall.astype(str)
    readings = read(table("Time,kW", stamps[rows], kw[rows]))
    assert_is_the_load(readings, wall, kw)
    assert readings.axis.time(5000) == wall[5000]


def test_days_of_23_and_25_numbered_hours():
    times = pd.date_range("2024-03-08", "2024-11-05 23:00", freq="h", tz="America/Chicago")
    hours, kw = pd.Series(1, times).groupby(times.date).cumsum(), np.arange(len(times)) + 1e6
    readings = read(table("Date,HE,kW", times.date, hours, kw))
    np.testing.assert_array_equal(readings.series["kw"], kw)


def test_an_hour_that_is_missing_on_another_night_is_a_gap():
    readings = read(table("Time,kW", ISO.delete(74), np.delete(KW, 74)))
    assert np.flatnonzero(np.isnan(readings.series["kw"])).tolist() == [74]
    assert readings.lines[73:76].tolist() == [75, 0, 76]


def test_jittered_scans_keep_their_values():
    times = pd.date_range("2024-06-01", periods=len(KW), freq="15min")
    scans = times + pd.to_timedelta(np.random.default_rng(1).integers(-40, 40, len(KW)), "s")
    assert_is_the_load(read(table("Time,kW", scans, KW)), times)


def test_uneven_readings_are_put_on_a_step():
    seconds = np.random.default_rng(1).integers(60, 1200, 500).cumsum()
    readings = read(table("Time,kW", TIMES[0] + pd.to_timedelta(seconds, "s"), 1000 + seconds / 1000))
    expected = 1000 + (readings.axis.times() - TIMES.to_numpy()[0]) / np.timedelta64(1000, "s")
    np.testing.assert_allclose(readings.series["kw"], expected, atol=0.31)  # the load's rise in half a step
    assert "unevenly spaced" in readings.notes[0]


def test_a_step_that_changes_leaves_no_gaps():
    times = TIMES[:48].append(pd.date_range(TIMES[48], periods=192, freq="15min"))
    readings = read(table("Time,kW", times, (times - times[0]) / pd.Timedelta(minutes=15)))
    np.testing.assert_allclose(readings.series["kw"], np.arange(384))


def test_a_longer_step_takes_means():
    assert_is_the_load(read(table("Time,kW", ISO, KW), step_minutes=120), TIMES[::2], (KW[::2] + KW[1::2]) / 2)


def test_energy_becomes_power():
    times = pd.date_range("2024-06-01", periods=len(KW), freq="15min")
    assert_is_the_load(read(table("Time,kWh", times, KW / 4)), times)
    register = read(table("Time,kWh", times, 1e6 + KW.cumsum() / 4))
    np.testing.assert_allclose(register.series["kw"][1:], KW[1:])


def test_a_file_without_dates():
    assert_is_the_load(read(table("kW", KW), start=datetime(2024, 2, 27), step_minutes=60))


def test_days_without_readings_at_the_end_are_left_out():
    readings = read(table("Time,kW", ISO, [*KW[:48], *["No Data"] * 48]))
    assert_is_the_load(readings, TIMES[:48], KW[:48])
    assert readings.axis.step == timedelta(hours=1)


@pytest.mark.parametrize(
    "header",
    [
        "Time,Ia,Ib,Ic", "Time,Amps A,Amps B,Amps C", "Time,Current L1 (A),Current L2 (A),Current L3 (A)",
        "Time,PhaseA_Amps,PhaseB_Amps,PhaseC_Amps", ",Amps,,\nTime,A,B,C", "Time,Phase 1,Phase 2,Phase 3\n,A,A,A",
        "Time,I1,I2,I3", "Time,AmpsA,AmpsB,AmpsC", "Time,A phase (A),B phase (A),C phase (A)",
    ],
)  # fmt: skip
def test_phases_are_found_by_name(header):
    amps = np.column_stack([KW, KW + 1, KW + 2])
    np.testing.assert_array_equal(read(table(header, ISO, *amps.T)).series["amps"], amps)


SEVERAL = {
    "columns": table("Time,Elm 1 kW,Elm 12 kW,Elm 12 kvar", ISO, KW, KW * 2, KW / 2),
    "groups": table(",Elm 1,Elm 12,\nTime,kW,kW,kvar", ISO, KW, KW * 2, KW / 2),
    "rows": table("Time,Feeder,kW", ISO.repeat(2), ["Elm 1", "Elm 12"] * len(KW), np.outer(KW, [1, 2]).ravel()),
}


@pytest.mark.parametrize("form", SEVERAL)
def test_one_meter_of_several(form):
    with pytest.raises(StudyError, match=r"'Elm 1 kW', 'Elm 12 kW' may each be the kW.*metered\.kw.*metered\.meter"):
        read(SEVERAL[form])
    for options in ({"meter": "elm 1"}, {"kw": "Elm 1 kW"}):
        readings = read(SEVERAL[form], **options)
        assert_is_the_load(readings)
        assert list(readings.series) == ["kw"]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["0.9", "-0.8", "1"], {}),
        (["90", "-80", "100"], {}),
        (["90 %", "-80%", "100%"], {}),
        (["0.9 lag", "0.8 Lead", "1"], {}),
        (["-0.9", "0.8", "-1"], {"negative_pf": "lagging"}),
    ],
)
def test_power_factors(cells, options):
    readings = read(table("Time,kW,PF", ISO[:3], KW[:3], cells), **options)
    np.testing.assert_allclose(readings.series["pf"], [0.9, -0.8, 1])


def test_words_and_flags_mark_bad_readings():
    cells = ["Bad", "", "#N/A", "I/O Timeout", "-9999", "950 Suspect", "inf", "950", "950", *KW[9:]]
    for good, bad in (("Good", "Questionable"), ("192", "0"), ("0", "8"), ("", "X")):
        flags = [*[good] * 7, bad, *[good] * (len(KW) - 8)]
        kw = read(table("Time,kW,Quality", ISO, cells, flags)).series["kw"]
        np.testing.assert_array_equal(kw, [*[np.nan] * 8, 950, *KW[9:]])


def test_each_column_of_flags_is_for_its_own_readings():
    readings = read(table("Time,kW,Status,kvar,Status", ISO[:3], KW[:3], ["OK", "Bad", "OK"], KW[:3], "OK"))
    assert np.isnan(readings.series["kw"]).tolist() == [False, True, False]
    np.testing.assert_array_equal(readings.series["kvar"], KW[:3])


def test_the_keys_settle_what_is_ambiguous():
    text = table("When;Elm", ["01/02/2024 00:00", "01/02/2024 01:00"], ["1.234", "2.345"], delimiter=";")
    readings = read(text, date_order="mdy", decimal=",", kw=2, kw_unit="W", multiplier=-2)
    assert_is_the_load(readings, pd.date_range("2024-01-02", periods=2, freq="h"), [-2.468, -4.69])


def test_numbers_that_pass_a_thousand_show_their_separator():
    assert read(table("Time;kW", ISO[:2], ["987", "1.024"], delimiter=";")).series["kw"].tolist() == [987, 1024]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Time,kW", ["01/02/2024 00:00", "01/02/2024 01:00"], KW[:2]),
         r"line 2: '01/02/2024 00:00' may be 2024-02-01 or 2024-01-02. Set metered\.date_order"),
        (table("Time,kW", ["13/02/2024", "14/02/2024", "02/15/2024"], KW[:3]), r"line 4: '02/15/2024' .* order 'dmy'"),
        (table("Time;kW", ISO[:2], ["1,234", "2,345"], delimiter=";"), r"line 2: '1,234' .*metered\.decimal"),
        (table("Time;kW", ISO[:2], ["1,5", "2.5"], delimiter=";"), r"line 3: '2.5' .*another decimal mark"),
        (table("Time,kW", ISO[:2], ["1,5", "2,5"]), "line 2: the row has more cells"),
        (table("Time,Load", ISO, KW), r"'Load' has no unit. Set metered\.kw_unit"),
        (table("Time,Elm", ISO, KW), r"The file has 'Elm'.*metered\.kw"),
        (table("Time,Ia,Ib", ISO, KW, KW), "no kW, kVA or amps"),
        (table("Time,kW,pf", ISO, KW, "-0.9"), r"line 2: .*'-0.9'.*metered\.negative_pf"),
        (table("Time,kW", DATES, KW), r"line 3: .*also on line 2.*metered\.time"),
        (table("Time,kW", ISO, KW).replace("2024-02-28 05", "2024-02-30 05"), "line 31: '2024-02-30 05:00'"),
        (table("Time,kW", ISO, KW).replace("2024-02-28 05", "2024-02-28 25"), "line 31: .*no valid time"),
        (table("Time,kW", ISO, KW).replace("2024-02-28 05", "2042-02-28 05"), "line 31: .*Check both dates"),
        (table("Time,kW", ISO, KW).replace("2024-02-28 05", '"2024-02-28 05'), "line 31: a quote"),
        (table("Hour,kW", range(96), KW), r"metered\.time.*metered\.start"),
        (table("Time,kW", ISO[:1], KW[:1]), "only one time"),
        ("Time,kW\n", "no rows"),
        ("", "empty"),
    ],
    ids=lambda value: value[:30],
)  # fmt: skip
def test_refusals_name_the_cause(text, message):
    with pytest.raises(StudyError, match=rf"^meter\.csv.*{message}"):
        read(text)
