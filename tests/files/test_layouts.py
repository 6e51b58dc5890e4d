"""Kinds of layout, each modelled on a real export. All the figures are invented."""

from itertools import pairwise

import pytest

from fpcb_stream.errors import InputError
from tests.files.reading import every, moments, plain, read

HALF_HOURS = every("2024-01-15T00:00", [1.5, 2.5, 3.5])
HOURS = every("2024-01-15T00:00", [1.5, 2.5, 3.5], 60)

# Each is a header and a template for the rows of HALF_HOURS: `t` is the start, `e` the end, `v` the value,
# `c` the value with a decimal comma, `n` the row's number and `u` the Unix time.
HALF_HOURLY = {
    "no header": ("", "{t:%Y-%m-%d %H:%M},{v}"),
    "value first": ("Load,When", "{v},{t:%Y-%m-%dT%H:%M:%S}Z"),
    "pandas index": (",0", "{t:%Y-%m-%d %H:%M:%S}+00:00,{v}"),
    "row numbers": ('"","date","no2"', '"{n}",{t:%Y-%m-%d %H:%M:%S},{v}'),
    "start and end": (
        "Consumption (kWh), Start, End",
        "{v}, {t:%Y-%m-%dT%H:%M}+00:00, {e:%Y-%m-%dT%H:%M}+00:00",
    ),
    "end before start": ("to;from;kWh", "{e:%d.%m.%Y %H:%M};{t:%d.%m.%Y %H:%M};{c}"),
    "two unnamed times": ("a,b,c", "{t:%Y-%m-%d %H:%M},{e:%Y-%m-%d %H:%M},{v}"),
    "only the end": ("Interval End,MW", "{e:%m/%d/%Y %H:%M},{v}"),
    "start and end dates": ("Start date,Start time,End date,End time,kWh", "{t:%F,%R},{e:%F,%R},{v}"),
    "range": ('"MTU (UTC)","Price [EUR/MWh]","Currency"', '"{t:%d.%m.%Y %R} - {e:%d.%m.%Y %R}","{v}","EUR"'),
    "range of clocks": ("Dato;Time;Forbruk", "{t:%d-%m-%Y};{t:%R}-{e:%R};{c}"),
    "date and dashed range": ("Zeit;Wert", "{t:%d.%m.%Y %R}-{e:%R};{c}"),
    "ISO interval": ("period,v", "{t:%FT%R}Z/{e:%FT%R}Z,{v}"),
    "account details": (
        'Name,A HOME\nAddress,"1 Road, Town"\nAccount Number,1234567890\nFrom,2024-01-15\n'
        "\nTYPE,DATE,START TIME,USAGE,NOTES",
        "Electric usage,{t:%F,%R},{v},",
    ),
    "separator line and units": ('sep=,\n"Time","power"', "{t:%F %T},{v} kW"),
    "annotations": (
        "#group,false,false,true,true,false,false,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string\n"
        "#default,mean,,,,,,\n,result,table,_start,_stop,_time,_value,_field",
        ",,0,2024-01-01T00:00:00Z,2024-02-01T00:00:00Z,{t:%FT%T}Z,{v},power",
    ),
    "Unix seconds": ("ts,power", "{u},{v}"),
    "Unix with no header": ("", "{u}.0 {v}"),
    "Unix milliseconds": ("Time,power", "{u}000,{v}"),
    "Unix nanoseconds": ("name,tags,time,mean", "power,,{u}000000000,{v}"),
    "Unix and text": ("dt,dt_iso,temp", "{u},{t:%F %T} +0000 UTC,{v}"),
    "spreadsheet days": ("Date,kW", "{s:.8f},{v}"),
    "compact": ("STATIONS_ID;DATUM;TT_10;eor", "         44;{t:%Y%m%d%H%M};  {v};eor"),
    "compact with a colon": ("Latitude:\t45.0\nSlope: 30 deg.\n\ntime,P", "{t:%Y%m%d:%H%M},{v}"),
    "basic ISO": ("t,v", "{t:%Y%m%dT%H%M%S}Z,{v}"),
    "compact date and clock": ("Date,Time,Power", "{t:%Y%m%d,%H:%M},{v}"),
    "HHMM": ("Year,DOY,Time,v", "2024,15,{t:%H%M},{v}"),
    "twelve hours": ("Date,Time,v", "{t:%m/%d/%y},{t:%I:%M %p},{v}"),
    "month name": ("Start date;End date;MWh", "{t:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p};{v}"),
    "weekday": ("when,v", '"{t:%a, %d %b %Y %T} GMT",{v}'),
    "clock first": ("when,v", "{t:%R %d/%m/%Y},{v}"),
    "year last": ("when,v", "{t:%a %b %d %T UTC %Y},{v}"),
    "no-break spaces": ("period,v", "{t:%F\u00a0%R}\u00a0to\u00a0{e:%F %R},{v}"),
    "spaces in the stamp too": ("time value", "{t:%F %R} {v}"),
    "a stamp beside periods": ("Start,Date,Period,Meter,MW", "{t},{t:%F},{n},1SAG11,{v}"),
    "dates above the header": (
        "Id;From;To\n01234567890123;15/01/2024;18/01/2024\nHorodate;Valeur",
        "{t};{v}",
    ),
    "French month": ("Horodate;Valeur", "15 janv. 2024 {t:%Hh%M};{c}"),
    "SAS": ("t,v", "15JAN2024:{t:%T},{v}"),
    "Japanese": ("日時,値", "2024年1月15日 {t:%H:%M},{v}"),
    "dotted clock": ("Päivä;Aika;kWh", "15.1.2024;{t:%H.%M};{c}"),
    "date parts": ("Year,Month,Day,Hour,Minute,GHI", "2024,1,15,{t.hour},{t.minute},{v}"),
    "spaces and units": ("#YY  MM DD hh mm WTMP\n#yr  mo dy hr mn degC", "{t:%Y %m %d %H %M}   {v}"),
    "zone column": (
        "# A comment\n#\nagency_cd\tsite_no\tdatetime\ttz_cd\tflow\tflow_cd\n5s\t15s\t20d\t6s\t14n\t10s",
        "USGS\t01646500\t2024-01-14 19:{t:%M}\tEST\t{v}\tP",
    ),
    "zone in the name": (
        '"Plot Title: 1"\n"#","Date Time, GMT+00:00","Temp, °C"',
        "{n},{t:%m/%d/%y %I:%M:%S %p},{v}",
    ),
    "settlement periods": ("Settlement Date,Settlement Period,MW", "{t:%d/%m/%Y} 00:00,{n},{v}"),
    "published later": ("publishTime,startTime,demand", "{e:%FT%T}Z,{t:%FT%T}Z,{v}"),
    "units row": ("time,value\n(UTC),(kWh)", "{t:%F %R},{v}"),
    "group names": ("Site,Readings\nwhen,load", "{t:%F %R},{v}"),
    "bars": ("| time | value |\n|---|---|", "| {t:%F %R} | {v} |"),
    "header over two lines": ('"Time","Load\n(MW)"', '"{t:%F %R}","{v}"'),
    "kept as text": ("time,value", '="{t:%F %R}",\'{v}'),
    "quoted decimal comma": ("time,value", '{t:%F %R},"{c}"'),
    "JSON Lines": ("", '{{"time": "{t:%FT%T}Z", "value": {v}, "battery": 97}}'),
    "nested JSON": ("", '{{"ts": {u}, "data": {{"kw": "{v}"}}}}'),
    "JSON pairs": ("", "[{u}, {v}]"),
}


def export(header, template, start="2024-01-15T00:00", minutes=30):
    times = moments(start + "Z", 4, minutes)
    rows = [
        template.format(
            t=t, e=e, v=n + 0.5, c=f"{n},5", n=n, u=int(t.timestamp()), s=t.timestamp() / 86400 + 25569
        )
        for n, (t, e) in enumerate(pairwise(times), 1)
    ]
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


@pytest.mark.parametrize("kind", HALF_HOURLY)
def test_a_layout_is_read_with_no_flags(kind):
    content = export(*HALF_HOURLY[kind]).replace("19:00\tEST\t3.5", "20:00\tEST\t3.5")
    result = read(content)
    assert result.readings == HALF_HOURS
    assert not result.skipped


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("MESS_DATUM;TT_TU", "{t:%Y%m%d%H};{v}"),
        ("period,value", "{t:%Y-%m-%dT%H},{v}"),
        (",Hours,SYS", "{t:%d-%m-%Y},{t:%H}\u00a0-\u00a0{e:%H},{v}"),
        ("Date,Hours,SYS", "{t:%d-%m-%Y},{t:%H}-{e:%H},{v}"),
        ("DATE,START TIME,END TIME,USAGE", "{t:%F},{t:%H}:00,{t:%H}:59,{v}"),
        ("Date,Hour Ending,Load", "{t:%m/%d/%Y},{n},{v}"),
        ("DeliveryDate,HourEnding,Price", "{t:%m/%d/%Y},{e:%R},{v}"),
        (
            "-BEGIN HEADER-\nDates: 01/15/2024 through 01/16/2024\n-END HEADER-\nYEAR,MO,DY,HR,T2M",
            "2024,1,15,{t.hour},{v}",
        ),
        ("All Data GMT hour ending\nDate,Time,NO2", "{t:%d-%m-%Y},{e:%T},{v}"),
        (
            "Local Time at End of Hour,UTC Time at End of Hour,MW",
            "01/14/2024 {n}:00:00 PM,{e:%m/%d/%Y %r},{v}",
        ),
    ],
)
def test_an_hourly_layout(header, template):
    assert read(export(header, template, minutes=60)).readings == HOURS


def test_the_zone_in_a_name_yields_to_the_flag_with_a_warning():
    content = export('"Date Time, GMT-05:00",v', "{t:%F %R},{v}")
    assert read(content).readings[0][0] == "2024-01-15T05:00:00Z"
    overridden = read(content, timezone="+01:00")
    assert overridden.readings[0][0] == "2024-01-14T23:00:00Z"
    assert "UTC-05:00" in overridden.cautions


def test_utc_is_preferred_to_the_local_times_beside_it():
    content = export("utc_time,local_time,v", "{t:%F %R},2024-01-15 {n}:07,{v}")
    assert read(content, timezone="Europe/Paris").readings == HALF_HOURS
    assert (
        read(content, timezone="Europe/Paris", time_column="local_time").readings[0][0].endswith("00:07:00Z")
    )


def test_a_pattern_reads_what_is_not_detected():
    content = export("when,v", "{t:%H:%M on %j of %Y},{v}")
    with pytest.raises(InputError, match="--date-format"):
        read(content)
    assert read(content, date_format="%H:%M on %j of %Y").readings == HALF_HOURS


@pytest.mark.parametrize("column", ["Load [MW]", "load [mw]", "load", "3"])
def test_a_column_by_name_or_number(column):
    assert read(export("time,Price,Load [MW]", "{t},9,{v}"), column=column).readings == HALF_HOURS


def test_the_series_name_picks_its_column():
    assert read(export("time,price,load", "{t},9,{v}"), name="load").readings == HALF_HOURS


@pytest.mark.parametrize("flag", ["day,at", "at", "day", "2,3"])
def test_time_columns_by_flag(flag):
    content = export("other,day,at,v", "2023-05-0{n} 11:00,{t:%F,%R},{v}")
    assert read(content, time_column=flag).readings == HALF_HOURS


def test_a_column_of_ends_by_flag():
    content = export("TIMESTAMP_START,TIMESTAMP_END,TA", "{t:%Y%m%d%H%M},{e:%Y%m%d%H%M},{v}")
    assert read(content, time_column="TIMESTAMP_END").readings == HALF_HOURS
    assert read(content, stamp="end").readings == HALF_HOURS


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_midnight_under_the_date_that_it_ends(midnight, newest_first):
    rows = ["2024-01-15,23:00,1", "2024-01-15,23:30,2", f"2024-01-15,{midnight},3", "2024-01-16,00:30,4"]
    content = "\n".join(["date,time,v", *(rows[::-1] if newest_first else rows)])
    assert read(content, stamp="end").readings == every("2024-01-15T22:30", [1, 2, 3, 4])
    assert "--stamp end" in read(content).cautions


def test_a_midnight_that_opens_its_date_stays():
    assert read("t,v\n2024-01-15 00:00,1\n2024-01-15 23:30,2").readings[0] == ("2024-01-15T00:00:00Z", 1)


@pytest.mark.parametrize(
    ("names", "minutes"),
    [
        ([f"{t:%H:%M}" for t in moments("2024-01-15", 48)], 30),
        ([f"{t.hour}:{t:%M}" for t in moments("2024-01-15T00:30", 48)], 30),
        ([f"{t:%I:%M %p}" for t in moments("2024-01-15", 96, 15)], 15),
        ([f"{hour:02}:00 - {hour + 1:02}:00" for hour in range(24)], 60),
        ([str(number) for number in range(1, 49)], 30),
        ([f"hh_{number}" for number in range(48)], 30),
        ([f"HE{number:02}" for number in range(1, 25)], 60),
    ],
    ids=lambda value: str(value)[:20],
)
def test_one_row_per_day(names, minutes):
    count = len(names)
    rows = [
        f"7,{day}/01/2024," + ",".join(str(n + count * (day - 15)) for n in range(count)) + ",999"
        for day in (16, 15)
    ]
    content = "\n".join(["A report", "Customer,Date," + ",".join(names) + ",Total", *rows])
    assert read(content).readings == every("2024-01-15T00:00", range(2 * count), minutes)


def test_numbered_sensors_are_not_hours():
    header = "time," + ",".join(f"MT_{n:03}" for n in range(1, 25))
    content = export(header, "{t},{v}" + ",0" * 23)
    assert read(content, column="MT_001").readings == HALF_HOURS


def test_periods_under_any_name():
    rows = [f"2024/01/{15 + n // 48},{n % 48 + 1},{n}.0" for n in range(96)]
    assert read("\n".join(["受渡日,時刻コード,価格", *rows])).readings == every("2024-01-15", range(96))


def test_date_parts_with_no_names():
    content = export("A TITLE;", "{t:%Y;%m;%d;%H;%M};{c};")
    with pytest.raises(InputError, match="--time-column YEAR,MONTH,DAY"):
        read(content)
    assert read(content, time_column="1,2,3,4,5").readings == HALF_HOURS


def test_periods_within_hours():
    rows = [f"2024-01-15,{hour},{part},{4 * hour + part}" for hour in range(1, 25) for part in range(1, 5)]
    content = "\n".join(["Delivery Date,Delivery Hour,Delivery Interval,Price", *rows])
    assert read(content).readings == every("2024-01-15T00:00", range(5, 101), 15)


def test_footers_and_stray_rows_are_counted_by_line():
    lines = plain([1, 2, "No data", "about 4", 5]).splitlines()
    lines[1:1] = ["soon,9"]
    result = read("\n".join([*lines, "", ",,", "Total,8"]))
    assert result.values == [1, 2, 5]
    assert result.skipped.splitlines() == [
        'skipped 2 with no readable time (lines 2, 10: "soon")',
        'skipped 1 with no value (line 5: "No data")',
        'skipped 1 with a value that is not a number (line 6: "about 4")',
    ]


def test_an_open_quote_spoils_only_its_row():
    assert read(plain([1, '"2', 3, 4, '5"x', 6])).values[-3:] == [3, 4, 6]


def test_exports_joined_end_to_end():
    result = read(plain([1, 2, 3]) + "\ufeff" + plain([4, 5], "2024-01-15T01:00"))
    assert result.values == [1, 2, 4, 5]
    assert "1 with a time that a later row repeats (line 4)" in result.skipped


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (export("time,a,b", "{t},{v},{v}"), {}, r'may be in "a", "b"; choose with --column'),
        (export("time,a,b", "{t},{v},{v}"), {"column": "c"}, r'no column "c"; there are "time", "a", "b"'),
        (export("time,a,a", "{t},{v},{v}"), {"column": "a"}, "columns 2 and 3"),
        (export("sent,seen,v", "{t},2024-02-1{n} 10:00,{v}"), {}, "choose with --time-column"),
        (export("time,value", "{t},{c}"), {}, "more cells than the header"),
        (export("date,v", "{t:%F},{v}"), {}, "no time of day"),
        (export("time,v", "{t},{v}"), {"time_column": "v"}, "cannot be read as a date"),
        (export("time,v", "{t},{v}"), {"timezone": "Mars"}, "--timezone"),
        (export("time,v", "{t},{v}"), {"date_format": "soon"}, "--date-format"),
        (export("time", "{t}"), {}, "a time and a value"),
        (export("date,period,v", "{t:%F},{n},{v}"), {}, "length is unknown"),
        (export("time,a,b", "{t},{v},1") + export("time,b,a", "{t},1,{v}"), {"column": "a"}, "line 5 starts"),
        ("time,value\n", {}, "no readings"),
        ("", {}, "is empty"),
        (",,\n,,\n", {}, "no readings"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_in_doubt_stops_and_names_the_cause(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_column_that_starts_late_is_not_passed_over():
    rows = [f"{time},,{value}" for time, value in every("2024-01-15", range(2100))]
    with pytest.raises(InputError, match="line 2102"):
        read("\n".join(["time,a,b", *rows, "2024-06-01T00:00Z,1,2"]))
