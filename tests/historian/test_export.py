"""One set of samples, as historians and spreadsheets save it."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from openpyxl import Workbook

from vvcd.control.site.points import Point, Quantity
from vvcd.errors import InputError
from vvcd.historian.export import Dialect, read_export
from vvcd.historian.sampling import Sampling

POINTS = [
    Point("trafo.0", Quantity.ACTIVE_POWER, "ns=2;s=T1.MW", unit_factor=1000),
    Point("trafo.0", Quantity.POSITION, "ns=2;s=T1.Tap", offset=-17),
    Point("trafo.0", Quantity.COMMAND, "ns=2;s=T1.Set"),
]
START = datetime(2024, 1, 31, 23, 30)
TIMES = [START + timedelta(minutes=15 * k) for k in range(4)]
MW, TAPS = (3.4, 1234.5, 1.234, -0.5), (17, 17, 19, 18)
EXPECTED = np.array([np.multiply(MW, 1000), np.subtract(TAPS, 17)]).T


def wide(header="Time,T1.MW,T1.Tap", row="{t},{mw},{tap}", time="%Y-%m-%d %H:%M"):
    rows = zip(TIMES, MW, TAPS, strict=True)
    lines = [row.format(t=t.strftime(time), mw=mw, tap=tap) for t, mw, tap in rows]
    return "\n".join([header, *lines, ""])


def long(header="Tag,Time,Value", row="{tag},{t},{value}"):
    tags = {"Other.kV": MW, "T1.Tap": TAPS, "T1.MW": MW}
    lines = [
        row.format(tag=tag, t=t, value=value)
        for tag, values in tags.items()
        for t, value in zip(TIMES, values, strict=True)
    ]
    return "\n".join([header, *lines, ""])


def read(folder, content, **dialect):
    path = folder / "export.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_export(path, POINTS, Dialect(**dialect))


def sampled(export):
    sampling = Sampling(export, POINTS)
    return sampling.times_s, sampling.values_at(sampling.times_s)[:, :2]


def german(text):
    return text.replace("1234.5", "1~234.5").translate(str.maketrans(",.~", ";,."))


FORMS = {
    "wide": wide(),
    "long": long(),
    "node ids": wide('Time,"ns=2;s=T1.MW",ns=2;s=T1.Tap'),
    "node ids split": "Time;ns=2;s=T1.MW;ns=2;s=T1.Tap" + wide("").replace(",", ";"),
    "units, and a server": wide(r"Zeit,\\PI01\t1.mw (MW),T1.Tap [-]"),
    "a title and units": "Report of T1.MW\n\n" + wide(",T1.MW,T1.Tap\n,MW,steps") + "Mean,,\n",
    "German": "Zeit;T1.MW;T1.Tap" + german(wide("", time="%d~%m~%Y %H:%M")),
    "thousands": wide(row='{t},"{mw:,}",{tap}'),
    "American": wide(time="%m/%d/%Y %I:%M:%S %p"),
    "British": wide(time="%d/%m/%y %H:%M"),
    "PI": wide(time="%d-%b-%y %H:%M:%S.%f"),
    "a French month": wide(time="%d %b. %Y %H:%M").replace("Jan", "janv").replace("Feb", "févr"),
    "compact": wide(time="%Y%m%d%H%M"),
    "midnight alone": wide().replace(" 00:00", ""),
    "24:00": wide().replace("2024-02-01 00:00", "2024-01-31 24:00"),
    "date and time apart": wide("Date,Time,T1.MW,T1.Tap", time="%Y-%m-%d,%H:%M"),
    "a time for each": wide("Time,T1.MW,Time,T1.Tap", "{t},{mw},{t},{tap}"),
    "qualities": wide("Time,T1.MW,Quality,T1.Tap,T1.Tap Status", "{t},{mw},192,{tap},Good"),
    "another's Q": wide("Time,T1.MW,T1.MW.Q,T1.Tap", "{t},{mw},{mw},{tap}"),
    "OPC UA codes": long("Time,NodeId,Value,StatusCode", "{t},ns=2;s={tag},{value},0"),
    "accounting": wide().replace("-0.5", "(0.5)"),
    "newest first": "\n".join([wide().splitlines()[0], *wide().splitlines()[:0:-1]]),
    "joined twice": wide() + wide(),
    "by exception": wide().replace("1234.5,17", "1234.5,"),
    "UTF-16 with tabs": wide().replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": ("Übersicht\n" + long()).encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_samples(tmp_path, form):
    times_s, values = sampled(read(tmp_path, FORMS[form]))
    assert times_s.tolist() == [each.replace(tzinfo=UTC).timestamp() for each in TIMES]
    assert values == pytest.approx(EXPECTED)


def test_a_workbook_with_a_sheet_for_each_month(tmp_path):
    book = Workbook()
    book.active.append(["Notes"])
    for own in (slice(2), slice(2, 4)):
        sheet = book.create_sheet()
        for row in [("Time", "T1.MW", "T1.Tap"), *list(zip(TIMES, MW, TAPS, strict=True))[own]]:
            sheet.append(row)
    book.save(tmp_path / "export.xlsx")
    _, values = sampled(read_export(tmp_path / "export.xlsx", POINTS, Dialect()))
    assert values == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (wide().replace("1234.5", "I/O Timeout"), '1 × "I/O Timeout"'),
        (
            long("Tag,Time,Value,Quality", "{tag},{t},{value},192").replace("34.5,192", "34.5,0"),
            "1 of quality",
        ),
        (
            long("Tag,Time,Value,Status", "{tag},{t},{value},0").replace(
                "34.5,0", "34.5,0x80000000"
            ),
            "1 of quality",
        ),
        (
            long("Tag,Time,Value,Questionable", "{tag},{t},{value},False").replace(
                "34.5,False", "34.5,True"
            ),
            "1 of quality",
        ),
    ],
)
def test_a_bad_value_is_missing_and_counted(tmp_path, text, warning):
    export = read(tmp_path, text)
    assert np.isnan(sampled(export)[1][:, 0]).tolist() == [False, True, False, False]
    assert warning in export.warnings[0]


def test_it_asks_which_of_day_and_month_is_first(tmp_path):
    text = "Time,T1.MW\n01/02/2024 00:00,1\n01/02/2024 00:15,2\n"
    with pytest.raises(InputError, match=r'line 2: "01/02/2024" could .* --day-first'):
        read(tmp_path, text)
    day, month = (sampled(read(tmp_path, text, day_first=each))[0][0] for each in (True, False))
    assert day - month == 30 * 86_400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no header"),
        (wide("Time,Other,Another"), "a tag is a point's node id, such as"),
        (long().replace("T1", "T2"), "has no value of any tag"),
        (wide(time="%H:%M"), 'line 2: "23:30" is not a date and time'),
        (wide().replace("3.4", "3,4"), "line 2: the row has 4 cells"),
        ("Time\tT1.MW\n2024-01-01\t1,234\n", 'line 2: "1,234" is ambiguous'),
        (
            "Time,T1.MW\n13/01/2024,1\n01/14/2024,1\n",
            'line 3: "01/14/2024" is no date with the day',
        ),
        ("Time,T1.MW\n2024-01-01 00:00Z,1\n2024-01-01 00:15,1\n", "only some times have a zone"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("style", ["local", "sorted", "offsets", "told", "hourly"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        *(("Europe/Berlin", each) for each in ("2024-03-30", "2024-10-26")),
        *(("America/Chicago", each) for each in ("2024-03-09", "2024-11-02")),
        ("Australia/Sydney", "2024-04-06"),
    ],
)
def test_a_change_of_daylight_saving_time_is_no_gap_and_no_repeat(tmp_path, zone, day, style):
    step_s, first_s = (
        3600 if style == "hourly" else 900,
        datetime.fromisoformat(f"{day}T00:00Z").timestamp(),
    )
    times = [
        datetime.fromtimestamp(first_s + step_s * k, ZoneInfo(zone))
        for k in range(172_800 // step_s)
    ]
    rows = [(t if style == "offsets" else t.replace(tzinfo=None), k) for k, t in enumerate(times)]
    text = "".join(f"{t},{k}\n" for t, k in (sorted(rows) if style == "sorted" else rows))
    export = read(tmp_path, f"Time,T1.MW\n{text}", zone=ZoneInfo(zone) if style == "told" else None)
    times_s, values = sampled(export)
    assert set(np.diff(times_s)) == {step_s} and (values[:, 0] / 1000).tolist() == list(
        range(len(times))
    )
    assert export.clock.local_s(times_s).tolist() == [
        t.replace(tzinfo=UTC).timestamp() for t in times
    ]


def test_values_by_exception_are_held_for_a_stated_time_and_not_across_a_silence(tmp_path):
    minutes = np.cumsum(np.random.default_rng(0).integers(1, 12, 200))
    minutes[100:] += 600
    lines = [f"T1.MW,{START + timedelta(minutes=int(m))},{k + 1}" for k, m in enumerate(minutes)]
    export = read(tmp_path, "\n".join(["Tag,Time,Value", f"T1.Tap,{START},20", *lines]))
    sampling = Sampling(export, POINTS)
    times_s, values = sampled(export)
    elapsed = (times_s - START.replace(tzinfo=UTC).timestamp()) / 60
    assert values[:, 0] / 1000 == pytest.approx(np.searchsorted(minutes, elapsed, "right"))
    assert (values[:, 1] == 3).all() and not (
        (minutes[99] < elapsed) & (elapsed < minutes[100])
    ).any()
    assert sampling.step_s == 300 and "by exception" in sampling.warnings[0]


def test_a_sample_that_is_missing_is_not_filled_in(tmp_path):
    points = [*POINTS, Point("bus.1", Quantity.VOLTAGE, "s=kV")]
    lines = [f"{START + timedelta(minutes=15 * k)},{k + 1 if k != 50 else ''},1" for k in range(99)]
    (tmp_path / "export.csv").write_text("\n".join(["Time,T1.MW,kV", *lines[:70], *lines[73:]]))
    sampling = Sampling(read_export(tmp_path / "export.csv", points, Dialect()), points)
    values = sampling.values_at(sampling.times_s)
    assert len(values) == 96 and np.flatnonzero(np.isnan(values[:, 0])).tolist() == [50]
