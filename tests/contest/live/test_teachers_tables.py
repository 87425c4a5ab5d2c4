"""The observations, guidance and climate records that a teacher types or uploads."""

import io
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from live_contests import FIGURE_1_WEATHER, HOCKEY_PUCK, MONDAY, made_up_weather

import qpfexplore as qx
from qpfexplore.contest.live import observations
from qpfexplore.contest.live.book import Observation
from qpfexplore.contest.live.climate import read_record
from qpfexplore.contest.live.elements import typed_number
from qpfexplore.contest.live.findings import Findings
from qpfexplore.contest.live.forecasts import LiveForecast
from qpfexplore.contest.live.guidance import read_guidance

TUESDAY, WEDNESDAY = date(2027, 3, 9), date(2027, 3, 10)


@pytest.fixture
def teacher(room, set_clock):
    """It is Thursday at noon, and only Monday has been observed."""
    set_clock(room.rules.start_of(WEDNESDAY) + timedelta(hours=28))
    room.observe({0: (67, 55, 0.2)})
    return room.teacher


@pytest.fixture
def as_file(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def as_excel(text):
    workbook = io.BytesIO()
    pd.read_csv(io.StringIO(text), parse_dates=["date"]).to_excel(workbook, index=False)
    return workbook.getvalue()


PLAIN = "date,tmax,tmin,rain\n2027-03-09,86,59,0.5\n2027-03-10,77,50,0\n"
SAME_WEATHER = {
    "plain": (PLAIN, "tmax and tmin taken in °F"),
    "Excel": (as_excel(PLAIN), "rain taken in inches"),
    "Parquet": (pd.read_csv(io.StringIO(PLAIN), parse_dates=["date"]).to_parquet(), "taken in °F"),
    "UTF-16": (PLAIN.replace(",", "\t").encode("utf-16"), "the day on which the 24 hours begin, at 08:00"),
    "metric": (
        "Date;Max (°C);Min (°C);Rain (mm)\n2027-03-09;30;15;12,7\n2027-03-10;25,0;10;0\n",
        "converted to inches",
    ),
    "suffixes": ("day,max_c,min_degC,precip_mm\n2027-03-09,30,15,12.7\n2027-03-10,25,10,0\n", "max_c is converted"),
    "kelvin": ("date,tx [K],tn [F],rr [0.1 mm]\n20270309,303.15,59,127\n20270310,298.15,50,0\n", "converted to °F"),
    "station": (
        'Made-up Farm, daily\n\n"STATION","DATE","PRCP","SNOW","TMAX","TMIN"\n'
        '"X1","2027-03-09","0.50","0","86","59"\n"X1","2027-03-10","T","0","77","50"\n',
        "not used: STATION, SNOW",
    ),
    "parts": ("Year,Month,Day,High,Low,Precip\n2027,3,9,86,59,.5\n2027,3,10,77,50,0\n", "taken in °F"),
    "gaps": (PLAIN + "2027-03-07,M,-9999,99.99\n", "such as 99.99 taken as missing"),
    "repeated": (PLAIN + "2027-03-09,86,,0.5\n", "1 row with a repeated date"),
    "other days": (PLAIN + "2026-03-09,1,1,1\n", "1 row left out as outside the contest: 2026-03-09"),
    "future": (PLAIN + "2027-03-12,60,40,0\n", "1 row left out as not yet begun: 2027-03-12"),
}


@pytest.mark.parametrize("form", SAME_WEATHER)
def test_every_form_of_a_table_gives_the_same_observations_and_says_what_it_assumed(teacher, as_file, form):
    content, note = SAME_WEATHER[form]
    findings = Findings()
    found = observations.read_observations(as_file(content), teacher, None, findings)
    assert [each.value for each in found] == [86, 59, 0.5, 77, 50, 0]
    assert found[3][:2] == (WEDNESDAY, "tmax")
    assert note in " | ".join(findings.notes) and findings.warnings == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("date,tmax\n", "no rows"),
        ("when,tmax,tmin\n2027-03-09,86,59\n", "no column is named date"),
        ("date,wind,sun\n2027-03-09,86,59\n", "no column is named any of tmax, tmin, rain"),
        ("date,tmax,high\n2027-03-09,86,59\n", "tmax and high could each be tmax"),
        ("date,tmax (m/s)\n2027-03-09,86\n", "units of tmax .* not known"),
        ("date,rain (mm/h)\n2027-03-09,1\n", "units of rain .* not known"),
        ("date,tmax\n2027-03-09,warm\n", "line 2, column tmax: 'warm' is not a number; correct it, or leave"),
        ("date,tmax\n2027-03-09,T\n", "only rain can be a trace"),
        ("date,tmax\n2027-03-09,inf\n", "infinite"),
        ("date,tmax\n09/03/2027,86\n", "day or the month first; choose the order"),
        (PLAIN + "2027-03-09,87,59,0.5\n", "2027-03-09 has several rows that differ"),
        ("date,tmax\n2020-03-09,86\n", "no observation of a day from 2027-03-02 to 2027-03-13"),
        (b"CDF\x01\x00\x00", "give a table"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(teacher, as_file, content, cause):
    with pytest.raises(qx.InputError, match=cause) as refusal:
        observations.read_observations(as_file(content), teacher, None, Findings())
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Temperatures in degrees Celsius\n" + PLAIN, "title speaks of °C"),
        ("Rain in mm\n" + PLAIN, "title speaks of mm"),
        ("date,tmax\n2027-03-09 08:00,86\n", "2027-03-09 08:00 is taken as 2027-03-09"),
    ],
)
def test_a_doubt_about_units_or_dates_is_a_warning(teacher, as_file, content, warning):
    findings = Findings()
    observations.read_observations(as_file(content), teacher, None, findings)
    assert len(findings.warnings) == 1 and warning in findings.warnings[0]


def test_a_table_that_lacks_an_element_says_so(teacher, as_file):
    findings = Findings()
    assert len(observations.read_observations(as_file(PLAIN.replace("rain", "Regen")), teacher, None, findings)) == 4
    assert {"these columns are not used: Regen", "the table has no rain for 2 of its 2 days"} <= set(findings.notes)


def test_the_teacher_says_which_way_dates_run(teacher, as_file):
    (found,) = observations.read_observations(as_file("date,tmax\n09/03/2027,86\n"), teacher, "dmy", Findings())
    assert found == (TUESDAY, "tmax", 86)


@pytest.mark.parametrize(
    ("day", "values", "warning"),
    [
        (TUESDAY, {"tmax": 850}, "beyond the world's records"),
        (TUESDAY, {"tmax": 21}, "far from the 67 of Mon 8 Mar"),
        (TUESDAY, {"tmax": 50, "tmin": 60}, "puts the minimum, 60, above the maximum, 50"),
        (WEDNESDAY, {"tmax": 80, "tmin": 8}, "a range of 72 degrees"),
        (TUESDAY, {"rain": 12.7}, "a rare amount"),
        (MONDAY, {"tmax": 68}, "replaces 67, which goes on record as a correction"),
        (MONDAY, {"tmax": np.nan}, "none, replaces 67"),
        (WEDNESDAY + timedelta(days=1), {"tmax": 68}, "the day is not over"),
    ],
)
def test_an_implausible_observation_gets_a_warning(teacher, day, values, warning):
    findings = Findings()
    offered = [Observation(day, element, value) for element, value in values.items()]
    assert len(observations.check_observations(teacher, offered, findings)) == len(offered)
    assert warning in findings.warnings[0]


def test_the_entries_show_up_a_value_in_the_wrong_units(room, set_clock):
    room.seat("Hockey Puck").enter(TUESDAY, HOCKEY_PUCK[0])
    set_clock(room.rules.start_of(WEDNESDAY))
    for maximum, warnings in [
        (85, []),
        (29, ["Tue 9 Mar: the maximum, 29 °F, is far from the forecasts, which were near 79"]),
    ]:
        findings = Findings()
        observations.check_observations(room.teacher, [Observation(TUESDAY, "tmax", maximum)], findings)
        assert findings.warnings == warnings


def test_a_record_shows_up_what_is_unusual_for_the_place(teacher):
    teacher.set_record("made up", made_up_weather("2017-01-01", "2026-12-31"))
    findings = Findings()
    offered = [Observation(WEDNESDAY, "tmax", 95), Observation(WEDNESDAY, "rain", 4)]
    observations.check_observations(teacher, offered, findings)
    assert "for the time of year" in findings.warnings[0] and "wettest day" in findings.warnings[1]


def test_the_papers_changeable_week_gets_no_warning_and_an_unchanged_value_is_no_correction(room, teacher, set_clock):
    set_clock(room.rules.start_of(MONDAY + timedelta(days=7)))
    offered = [
        Observation(MONDAY + timedelta(days=offset), element, value)
        for offset, values in FIGURE_1_WEATHER.items()
        for element, value in zip(("tmax", "tmin", "rain"), values, strict=True)
    ]
    findings = Findings()
    assert len(observations.check_observations(teacher, offered, findings)) == 21 - 3 - 1
    assert findings.warnings == []


def test_impossible_observations_are_refused_and_the_missing_ones_are_asked_for(teacher):
    for observation, cause in [((TUESDAY, "rain", -1), "below 0"), ((date(2027, 3, 12), "tmax", 50), "not begun")]:
        with pytest.raises(qx.InputError, match=cause):
            observations.check_observations(teacher, [Observation(*observation)], Findings())
    stored = observations.latest_observations(teacher.observation_log(), teacher.rules)
    assert observations.wanted_observations(stored, teacher.rules, teacher.now()) == {
        date(2027, 3, 7): ["tmin", "rain"],
        TUESDAY: ["tmax", "tmin", "rain"],
        WEDNESDAY: ["tmax", "tmin", "rain"],
    }


def test_numbers_are_read_as_any_keyboard_types_them():
    assert [typed_number(text, "it") for text in (" 2,5", "−3", "0")] == [2.5, -3, 0]
    for text in ("1,2,3", "nan", "inf", "1_0", "5 6"):
        with pytest.raises(qx.InputError, match="is not a number"):
            typed_number(text, "it")


def test_guidance_may_be_intervals_or_single_values_or_lack_an_element(room, as_file):
    tenths = ",".join(f"tenths_{number}" for number in range(1, 7))
    table = f"""date,tmax_lower (°C),tmax_upper (°C),tmax,qpf,{tenths}
        2027-03-09,20,25,70,,6,3,1,0,0,0
        2027-03-10,,,71,0.3,,,,,,
        2027-03-14,,,71,0.3,,,,,,"""
    findings = Findings()
    assert read_guidance(as_file(table), room.rules, None, findings) == {
        TUESDAY: LiveForecast((68, 77), None, (6, 3, 1, 0, 0, 0)),
        WEDNESDAY: LiveForecast((71, 71), None, (0, 0, 0, 10, 0, 0)),
    }
    notes = " | ".join(findings.notes)
    assert all(part in notes for part in ("1 day the maximum is a single", "2 days there is no minimum", "2027-03-14"))
    for broken, cause in [(table.replace("6,3,1", "6,3,2"), "make 11"), (table.replace("20,25", "20,"), "both ends")]:
        with pytest.raises(qx.InputError, match=f"2027-03-09: .*{cause}"):
            read_guidance(as_file(broken), room.rules, None, Findings())


def test_a_record_gives_no_answer_away_and_drops_what_cannot_be_true(room, as_file):
    weather = made_up_weather("2025-01-01", "2027-06-01")
    weather.loc["2025-05-05", "tmax"] = 700
    findings = Findings()
    record = read_record(as_file(weather.to_csv()), room.rules, None, findings)
    assert record.index[-1] == pd.Timestamp("2027-03-07") and np.isnan(record.loc["2025-05-05", "tmax"])
    assert "the maximum is outside -130 to 140 °F on 1 day, first on 2025-05-05" in " | ".join(findings.notes)
    assert findings.warnings == []

    read_record(as_file(weather[["tmax", "tmin"]].to_csv()), room.rules, None, findings)
    assert "too few values of the rain" in findings.warnings[0]
    swapped = weather.rename(columns={"tmax": "tmin", "tmin": "tmax"})
    for table, cause in [(10 * weather, "units"), (swapped, "swapped"), (weather[150:250], "a year or more")]:
        with pytest.raises(qx.InputError, match=cause):
            read_record(as_file(table.to_csv()), room.rules, None, Findings())
