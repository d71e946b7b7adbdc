"""One recording, saved in many ways, reads as the same recording."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import fpsolver as fp
from fpsolver.recordings.reading import grid, read

T = np.arange(0, 72, 0.5)
NAMES = ("A1", "D", "H2", "wild type")
_RANDOM = np.random.default_rng(1)
VALUES = np.round(
    [1500, 300, 40, 900] * (1 + 0.4 * np.cos(2 * np.pi * T[:, None] / 24 + [0, 2, 4, 1]))
    + _RANDOM.normal(0, 2, (len(T), 4)),
    2,
)
START = datetime(2024, 2, 3, 14, 30)
DATES = [START + timedelta(hours=t) for t in T]


def wide(header="Time (h)", times=T, names=NAMES, values=VALUES):
    return [[header, *names], *([t, *row] for t, row in zip(times, values.tolist(), strict=True))]


def long(header=("well", "time", "signal"), row=lambda name, t, value: [name, t, value]):
    readings = (
        row(name, t, value)
        for name, trace in zip(NAMES, VALUES.T, strict=True)
        for t, value in zip(T, trace, strict=True)
    )
    return [list(header), *readings]


def beside(*tables):
    return [[cell for row in rows for cell in row] for rows in zip(*tables, strict=True)]


def column(header, cells):
    return [[header], *([cell] for cell in cells)]


def turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


def as_text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in rows)


def clock(t):
    return f"{int(t)}:{round(t % 1 * 60):02}"


@pytest.fixture
def load(tmp_path):
    def load(content, **flags):
        path = tmp_path / "recording.csv"
        content = as_text(content) if isinstance(content, list) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fp.read_recording(path, **flags)

    return load


@pytest.fixture
def workbook(tmp_path):
    def workbook(time_format=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cell in sheet["A"] if time_format else ():
                cell.number_format = time_format
        book.save(tmp_path / "recording.xlsx")
        return tmp_path / "recording.xlsx"

    return workbook


def assert_whole(recording, names=NAMES, t=T, values=VALUES):
    np.testing.assert_allclose(recording.t, t, atol=1e-5)
    np.testing.assert_array_equal(recording.values, values)
    assert recording.names == tuple(names)


TITLES = [["Plate 7"], ["Passage:", 3], ["Date", "2024-02-03"], [42], []]
COUNT = range(1, len(T) + 1)
LAYOUTS = {
    "plain": wide(),
    "no unit": wide("Time"),
    "no header over the times": wide(""),
    "titles": TITLES + wide(),
    "a title with no gap": [["Experiment", "7b"], *wide()],
    "padded titles": [(row + [""] * 5)[:5] for row in TITLES] + wide(),
    "comments": [["# made by a script", " version 2"], *wide()],
    "a footer": [*wide(), [], ["Mean", 1, 2, 3, 4], ["End of run"]],
    "totals under dates": [
        *beside(column("Date", DATES), wide("Elapsed")),
        ["Total", T.sum(), *VALUES.sum(0)],
    ],
    "empty rows": [*wide()[:1], [], *wide()[1:9], [""] * 5, [], *wide()[9:]],
    "a remark": [*wide()[:9], ["medium changed"], *wide()[9:]],
    "the header again": wide()[:50] + wide()[:1] + wide()[50:],
    "a row of units": [wide("Time")[0], ["min", *["cps"] * 4], *wide(times=T * 60)[1:]],
    "a margin": [["", *row, "", ""] for row in wide()],
    "days": wide("Time [d]", T / 24),
    "minutes": wide("time_min", T * 60),
    "seconds": wide("ElapsedTime(s)", T * 3600),
    "German": wide("Zeit in Minuten", T * 60),
    "a unit in brackets": wide("Duration (min)", T * 60),
    "a plate's number": beside(column("Plate", [3] * len(T)), wide()),
    "a phrase": wide("Hours after dexamethasone"),
    "clock": wide("Time", [f"{clock(t)}:00" for t in T]),
    "short clock": wide("Time", map(clock, T)),
    "days and clock": wide("Time", [f"{int(t // 24)} days {clock(t % 24)}:00" for t in T]),
    "dotted days": wide("Time", [f"{int(t // 24)}.{clock(t % 24)}:00" for t in T]),
    "amounts": wide("Time", [f"{int(t)} h {round(t % 1 * 60)} min" for t in T]),
    "zeitgeber": wide("", [f"ZT{t:g}" for t in T]),
    "time of day": wide("Time", [f"{d:%H:%M}" for d in DATES]),
    "AM and PM": wide("Time", [f"{d:%I:%M:%S %p}" for d in DATES]),
    "ISO": wide("Timestamp", [f"{d.isoformat()}+01:00" for d in DATES]),
    "day first": wide("Date", [f"{d:%d/%m/%Y %H:%M}" for d in DATES]),
    "month first": wide("Date", [f"{d:%m/%d/%y %I:%M %p}" for d in DATES]),
    "month names": wide("Date", [f"{d:%d-%b-%Y %H:%M:%S}" for d in DATES]),
    "date and time apart": beside(
        column("Date", [f"{d:%d.%m.%Y}" for d in DATES]),
        wide("Time", [f"{d:%H:%M}" for d in DATES]),
    ),
    "day and hour apart": beside(column("Day", T // 24 + 1), wide("Hour", T % 24)),
    "dates give the unit": beside(column("Date Time", DATES), wide("Elapsed", T * 60)),
    "frames too": beside(column("Frame", COUNT), wide()),
    "an index": beside(column("", range(len(T))), wide()),
    "two units": beside(wide(), column("Time (days)", np.round(T / 24, 3))),
    "a temperature": beside(wide(), column("Temp. [°C]", [37.1] * len(T))),
    "a column of remarks": beside(wide(), column("Remark", ["", "lid off"] + [""] * 142)),
    "row numbers from R": wide()[:1] + beside(column("", COUNT), wide())[1:],
    "reversed": wide()[:1] + wide()[:0:-1],
    "shuffled": wide("id")[:1] + [wide()[1 + i] for i in _RANDOM.permutation(len(T))],
    "a row twice": wide() + wide()[-1:],
    "times for each trace": beside(
        *(wide(names=[name], values=VALUES[:, [i]]) for i, name in enumerate(NAMES))
    ),
    "rows": turned(wide()),
    "rows under titles": TITLES + turned(wide("Well")),
    "rows under clock times": turned(wide("", map(clock, T))),
    "rows under amounts": turned(wide("Sample", [f"{t:g}h" for t in T])),
    "long": long(),
    "long by time": long()[:1] + sorted(long()[1:], key=lambda row: row[1]),
    "long with more columns": long(
        ("", "Time (min)", "genotype", "Well", "x", "Luminescence"),
        lambda name, t, value: [int(t * 2), t * 60, "wt", name, t / 7, value],
    ),
    "long by time of day": long(row=lambda name, t, value: [name, clock((t + 9) % 24), value]),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(load, name):
    assert_whole(load(LAYOUTS[name]))


def _grouped(mark, decimal):
    def spell(value):
        return f"{value:,.2f}".translate({ord(","): mark, ord("."): decimal})

    return [wide()[0], *([spell(cell) for cell in row] for row in wide()[1:])]


def _quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


SPELLINGS = {
    "tabs": as_text(wide(), "\t"),
    "bars": as_text(wide(), "|"),
    "spaces": as_text(wide(names=(*NAMES[:3], '"wild type"')), "   "),
    "comma and space": as_text(wide(), ", "),
    "decimal commas": as_text(wide(), ";").replace(".", ","),
    "decimal commas and tabs": as_text(wide(), "\t").replace(".", ","),
    "quoted decimal commas": as_text(_quoted(wide())).replace(".", ","),
    "thousands": as_text(_quoted(_grouped(",", "."))),
    "German thousands": as_text(_grouped(".", ","), ";"),
    "French thousands": as_text(_grouped("\u202f", ","), ";"),
    "spaced thousands and tabs": as_text(_grouped(" ", ","), "\t"),
    "a declared delimiter": "sep=;\n" + as_text(wide(), ";"),
    "Windows": as_text(wide(), end="\r\n"),
    "old Mac": as_text(wide(), end="\r"),
    "doubled line ends": as_text(wide(), end="\r\r\n"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(load, name):
    assert_whole(load(SPELLINGS[name]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    names = ("5 µM", "Müller", "37 °C", "é")
    assert_whole(load(as_text(wide(names=names)).encode(encoding)), names)


def test_a_code_page_is_reported_and_can_be_named(load):
    names = ("контроль один", "контроль два", "опыт первый", "опыт второй")
    content = as_text(wide(names=names)).encode("cp1251")
    assert "--encoding" in load(content).description
    assert_whole(load(content, encoding="cp1251"), names)


def test_several_header_rows_make_one_name(load):
    top = [["", "WT", "", "KO", ""], ["Replicate", 1, 2, 1, 2]]
    names = [f"{group} / Replicate {number}" for group in ("WT", "KO") for number in (1, 2)]
    assert_whole(load(top + wide()[1:]), names)
    assert_whole(load(turned(top + wide()[1:])), names)


@pytest.mark.parametrize("corner", ["Time", "", "id"])
@pytest.mark.parametrize("turn", [list, turned])
def test_numbers_as_names(load, corner, turn):
    assert_whole(load(turn(wide(corner, names="1234"))), "1234")


def test_names_keep_their_spelling_and_repeats(load):
    recording = load(wide(names=("007", "NA", "1_2", "007")))
    assert recording.names == ("007", "NA", "1_2", "007 (2)")
    assert recording.select("007").names == ("007", "007 (2)")


def test_traces_with_names_like_those_of_times(load):
    names, counts = ("H", "time course 1", "24h", "S"), np.round(VALUES / 50)
    assert_whole(load(wide(names=names, values=counts)), names, values=counts)


def test_gaps_ragged_ends_and_zeros(load):
    rows, values = wide(), VALUES.copy()
    for row, cell in enumerate(["", "NA", "NaN", "#N/A", "-", "OVRFLW", "inf"]):
        rows[1 + row][1], values[row, 0] = cell, np.nan
    rows[20][2] = values[19, 1] = 0
    rows[-9:], values[-9:, 2:] = [row[:3] for row in rows[-9:]], np.nan
    recording = load(rows)
    assert_whole(recording, values=values)
    assert "2 cells with no number, such as 'OVRFLW' in line 7" in recording.description


@pytest.mark.parametrize("spoilt", ["", "NaN", "0h?"])
def test_a_row_with_no_time_is_left_out_and_named(load, spoilt):
    recording = load(wide(times=[spoilt, *T[1:]]))
    assert_whole(recording, t=T[1:], values=VALUES[1:])
    assert "with no time: line 2" in recording.description


def test_uneven_times(load):
    t = np.cumsum(np.random.default_rng(2).uniform(0.1, 1, len(T)))
    recording = load(wide("id", t))
    assert_whole(recording, t=t)
    assert "unevenly" in recording.description


BARE = [row[1:] for row in wide()]
UNTIMED = {
    "names": (BARE, NAMES),
    "nothing": (BARE[1:], "1234"),
    "numbered": ([[0, 1, 2, 3], *BARE[1:]], "0123"),
    "one trace": ([row[:1] for row in BARE], NAMES[:1]),
    "frames": (wide("Frame", COUNT), NAMES),
    "ImageJ": (wide(" ", COUNT), NAMES),
    "rows": (turned(BARE), NAMES),
    "bare rows": (turned(BARE[1:]), "1234"),
    "rows under frames": (turned(wide("", COUNT)), NAMES),
    "long": (long(("cell", "frame", "mean"), lambda n, t, v: [n, int(2 * t), v]), NAMES),
}


@pytest.mark.parametrize("name", UNTIMED)
def test_a_file_with_no_times_needs_the_interval(load, name):
    rows, names = UNTIMED[name]
    with pytest.raises(ValueError, match="--dt"):
        load(rows)
    assert_whole(load(rows, dt="30 min"), names, values=VALUES[:, : len(names)])


def test_an_empty_row_keeps_its_place_where_there_are_no_times(load):
    values = VALUES.copy()
    values[9] = np.nan
    assert_whole(load([*BARE[:10], [""] * 4, *BARE[11:]], dt=0.5), values=values)


def test_the_means_of_imagej(load):
    areas = np.column_stack([np.full(len(T), 80), VALUES[:, 0], np.full(len(T), 75), VALUES[:, 1]])
    rows = wide(" ", COUNT, ("Area1", "Mean1", "Area2", "Mean2"), areas)
    assert_whole(load(rows, dt=0.5), ("Mean1", "Mean2"), values=VALUES[:, :2])


def test_tracks_with_gaps_under_four_headers(load):
    rows = [
        ["LABEL", "ID", "TRACK_ID", "POSITION_X", "POSITION_T", "FRAME", "MEAN_INTENSITY_CH1"],
        ["Label", "Spot ID", "Track ID", "X", "T", "Frame", "Mean intensity ch1"],
        ["Label", "Spot ID", "Track ID", "X", "T", "Frame", "Mean ch1"],
        ["", "", "", "(micron)", "(sec)", "", "(counts)"],
        ["ID9", 9, "", 1.5, 0, 0, 7.0],
    ]
    values = VALUES.copy()
    values[:30, 1] = values[50:55, 2] = np.nan
    for spot, (track, frame) in enumerate(np.argwhere(np.isfinite(values.T)), start=10):
        rows.append([f"ID{spot}", spot, track, spot / 7, frame * 1800, frame, values[frame, track]])
    recording = load(rows)
    assert_whole(recording, "0123", values=values)
    assert "name no trace" in recording.description


def test_two_columns_name_a_trace_together(load):
    keys = dict(zip(NAMES, [("WT", 1), ("WT", 2), ("KO", 1), ("KO", 2)], strict=True))
    rows = long(("line", "n", "hours", "y"), lambda name, t, value: [*keys[name], t, value])
    assert_whole(load(rows), ["WT / 1", "WT / 2", "KO / 1", "KO / 2"])


def test_wells_that_are_read_in_turn_share_their_times(load):
    recording = load(long(row=lambda name, t, value: [name, t + NAMES.index(name) / 100, value]))
    assert_whole(recording, t=T + 0.015)
    assert "at most 0.9 min" in recording.description


def test_traces_with_times_of_their_own(load):
    first = wide(names=["a"], values=VALUES[:, :1])
    recording = load(beside(first, wide(times=T + 12, names=["b"], values=VALUES[:, 1:2])))
    assert recording.t[[0, -1]].tolist() == [0, 83.5]
    np.testing.assert_array_equal(recording.values[24:, 1], VALUES[:, 1])


AMBIGUOUS = {
    "minutes": (wide("Time", T * 60), "--time-unit", {"time_unit": "min"}),
    "days": (wide("Time", T / 24), "--time-unit", {"time_unit": "days"}),
    "serial dates": (wide("Time", 45000.25 + T / 24), "--time-unit", {"time_unit": "d"}),
    "two readings": (
        long(("well", "time", "red", "green"), lambda name, t, value: [name, t, t / 7, value]),
        "'red', 'green'.*--value-column",
        {"value_column": "green"},
    ),
    "a stuck clock": (
        wide(times=np.minimum(T, 70)),
        "two readings at 70 h.*--time-column",
        {"time_column": "none", "dt": 0.5},
    ),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_what_is_ambiguous_names_the_flag_that_settles_it(load, name):
    rows, message, flags = AMBIGUOUS[name]
    with pytest.raises(ValueError, match=message):
        load(rows)
    assert_whole(load(rows, **flags))


def test_a_month_in_days_is_not_taken_for_a_day_in_hours(load):
    days = np.arange(0, 30, 1 / 48)
    values = 5 + np.cos(2 * np.pi * days[:, None] / [1, 1.05])
    with pytest.raises(ValueError, match="look like days"):
        load(wide("Time", days, "ab", values))


def test_a_mark_that_could_be_either(load):
    text = "Time (h)\tA\n0\t1,234\n1\t987\n2\t1,100\n"
    with pytest.raises(ValueError, match=r"'1,234'.*--decimal"):
        load(text)
    assert load(text, decimal=".").values[:, 0].tolist() == [1234, 987, 1100]
    assert load(text, decimal=",").values[:, 0].tolist() == [1.234, 987, 1.1]


def test_an_interval_that_contradicts_the_file(load):
    assert_whole(load(wide(), dt=0.5))
    with pytest.raises(ValueError, match=r"0\.5 h apart, but --dt is 2"):
        load(wide(), dt=2)


def test_an_assumed_unit_is_said(load):
    assert "taken as hours (--time-unit)" in repr(load(wide("Time")))


@pytest.mark.parametrize(
    ("times", "time_format"),
    [(T, None), (T / 24, "h:mm:ss"), (T / 24, "[h]:mm:ss"), (DATES, None)],
)
def test_the_times_of_a_workbook(workbook, times, time_format):
    assert_whole(fp.read_recording(workbook(time_format, data=TITLES[:1] + wide("Time", times))))


def test_the_sheet_with_the_numbers_is_read(workbook):
    assert_whole(fp.read_recording(workbook(settings=TITLES, empty=[], data=turned(wide()))))
    path = workbook(raw=wide(), scaled=wide(values=VALUES / 2))
    with pytest.raises(ValueError, match=r"'raw', 'scaled'.*--sheet"):
        fp.read_recording(path)
    assert_whole(fp.read_recording(path, sheet="raw"))
    assert_whole(fp.read_recording(path, sheet=2), values=VALUES / 2)


@pytest.mark.parametrize(
    "content",
    [b"", b"\n\n", b"Time,A\n0,1\n", b"only\nwords\n", bytes(range(256)), b"PK\x03\x04 cut"],
)
def test_what_is_no_recording(load, content):
    with pytest.raises(ValueError, match=r"cannot read .*recording\.csv: it"):
        load(content, dt=1)


def test_the_size_limit(load, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(read.MAX_FILE + 1)
    with pytest.raises(ValueError, match="size limit of 500 MiB"):
        fp.read_recording(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="size limit"):  # one long line above many short ones
        load("," * 100_000 + "\n" + "1,2\n" * 1000)
    monkeypatch.setattr(grid, "MAX_VALUES", 500)
    with pytest.raises(ValueError, match="size limit of 500"):
        load(wide())


def test_one_far_cell_does_not_fill_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(ValueError, match="size limit"):
        fp.read_recording(tmp_path / "far.xlsx")


def test_the_command_says_what_was_read_and_keeps_names_as_text(cli, tmp_path):
    (tmp_path / "plate.csv").write_text(as_text(wide("min", T * 60, ("=A1", "$x^$", "_c", "d"))))
    result = cli("read plate.csv --out plain.csv --plot traces.png")
    assert "4 traces at 144 times, from 0 to 71.5 h, every 30 min." in result.output
    assert "in minutes" in result.output
    assert (tmp_path / "plain.csv").read_text().startswith("Time (h),'=A1,$x^$")
    np.testing.assert_array_equal(fp.read_recording("plain.csv").values, VALUES)
    assert cli.json("read plate.csv --traces d,_c")["names"] == ["_c", "d"]
    assert "no trace is named 'e'" in cli.error("read plate.csv --traces e")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"t": T, "values": VALUES.T}, "transpose"),
        ({"t": [0, 1, 1], "values": [1, 2, 3]}, "1 h twice"),
        ({"t": [0, 1], "values": [1, np.inf]}, "infinite"),
        ({"t": np.array(DATES, "datetime64[m]"), "values": VALUES}, "hours"),
        ({"t": T, "values": VALUES, "names": ["a"]}, "1 entries for 4"),
        ({"t": T, "values": np.broadcast_to(0.0, (len(T), 10**7))}, "size limit"),
    ],
)
def test_arrays_that_are_no_recording(arguments, message):
    with pytest.raises(ValueError, match=message):
        fp.Recording(**arguments)


def test_a_recording_keeps_its_own_copy():
    values = VALUES.copy()
    recording = fp.Recording(T, values)
    values[0] = 0
    assert_whole(recording, "1234")
