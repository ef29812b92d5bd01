"""A file as people save it reads as the clean one does, or the message gives line and cause."""

import re
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import wfbridge as wf
from time_series_cases import HORSE, HORSES

TEXT = HORSE.read_text()
_, HEADER, *ROWS = TEXT.splitlines()
CLEAN = wf.TimeSeries.read(HORSE, HORSES)
SMALL = wf.TimeSeries([0, 0.02, 0.05], [20, 20, 22], [2, 8, 15])  # generations 0, 100 and 250


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "counts.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return wf.TimeSeries.read(path, HORSES, **options)

    return read


def lines(*rows):
    return "\n".join(rows) + "\n"


def test_the_horse_file_has_the_reference_times():
    assert list(CLEAN) == ["ASIP", "MC1R"]
    assert CLEAN["ASIP"].times == pytest.approx([0, 0.276, 0.652, 0.688, 0.756, 0.78])
    assert CLEAN["MC1R"].counts.tolist() == [0, 0, 1, 6, 13, 24]


SAVED = {
    "commas": TEXT.replace("\t", ","),
    "commas and spaces": TEXT.replace("\t", ", "),
    "semicolons": "sep=;\n" + TEXT.replace("\t", ";"),
    "aligned": TEXT.replace("\t", "   ").replace("years_ago", "Years Ago"),
    "decimal commas": re.sub(r"\t(\d+)", r";\1,0", TEXT).replace("\t", ";"),
    "quoted": lines(*('"' + row.replace("\t", '","') + '"' for row in TEXT.splitlines())),
    "thousands": TEXT.replace("20000", "20 000").replace("13100", "13'100"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "byte-order mark": lines(HEADER, *ROWS).encode("utf-8-sig"),
    "windows": ("Pferde, gezählt – 2009\n" + TEXT).replace("\n", "\r\n").encode("cp1252"),  # noqa: RUF001
    "old mac": TEXT.replace("\n", "\r"),
    "header's case": lines(" Locus \tYEARS AGO\t N\tCount ", *ROWS),
    "commented header": lines("# " + HEADER, *ROWS),
    "title": lines('Table 1: "count and n, by year', "", HEADER, *ROWS),
    "blank rows": lines(HEADER, "", *ROWS[:3], "\t\t\t", "  ", *ROWS[3:], ""),
    "extra columns": lines(f"site\t{HEADER}\tnote", *(f"a b\t{row}\t" for row in ROWS)),
    "any order": lines(HEADER, *ROWS[::-2], *ROWS[::2]),
    "joined": lines(HEADER, *ROWS[:6], "\ufeff" + HEADER, *ROWS[6:]),
    "size 0": lines(HEADER, "ASIP\t30000\t0\t0", *ROWS, "MC1R\t0\t0\tNA", "MC1R\t9\tNA\tNA"),
}


@pytest.mark.parametrize("name", SAVED)
def test_ways_of_saving_give_the_same_series(read, name):
    assert read(SAVED[name]) == CLEAN


def test_two_samples_at_one_time_are_pooled(read):
    split = read(lines(HEADER, *ROWS[:5], "ASIP\t500\t30\t15", "ASIP\t500\t8\t3"))["ASIP"]
    assert split.counts.tolist() == CLEAN["ASIP"].counts.tolist()
    assert split.fit().interval == pytest.approx(CLEAN["ASIP"].fit().interval)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("generation n count\n1000 20 2\n1100 20 8\n1250 22 15", {}),
        ("count,generations_ago,n\n2,250,20\n8,150,20\n15,0,22", {}),
        ("time n count\n0 20 2\n500 20 8\n1250 22 15", {"time_unit": "year"}),
        (
            "## made up\nID\td1\tn1\td2\tn2\td3\tn3\td4\tn4\n1\t2.0\t20\t8\t20\t0\t0\t15\t22",
            {"times": [250, 150, 70, 0], "time_unit": "generations_ago"},
        ),
        ("0\t20\t2\t100\t20\t8\t250\t22\t15", {"layout": "emsel"}),
        ("A title\n0,20,2,100,20,8,250,22,15,", {"layout": "emsel"}),
        ("250;20;2;150;20;8;0;22;15", {"layout": "emsel", "time_unit": "generations_ago"}),
        ("2 20 -1250 -1250\n8 20 -750 -750\n15 22 0 0", {"layout": "sr", "time_unit": "years_ago"}),
        (
            "2 20 -300,0 -200,0\n8 20 -150 -150\n15 22 0 0",
            {"layout": "sr", "time_unit": "generation", "midpoints": True},
        ),
    ],
)
def test_every_layout_gives_the_same_series(read, content, options):
    assert read(content, **options) == {"1": SMALL}


def test_a_mark_before_three_digits_takes_its_meaning_from_the_file_or_a_flag(read):
    ambiguous = "generation;n;count\n0;20;2\n1.250;20;8\n"
    with pytest.raises(ValueError, match=r"line 3: the time '1.250' could mean 1.25 or 1250"):
        read(ambiguous)
    assert read(ambiguous, decimal="comma")["1"].times[1] == 0.25
    assert read(ambiguous.replace(";8", ";8,5"))["1"].times[1] == 0.25
    assert read(ambiguous.replace(";8", ";8.5"))["1"].times[1] == 0.00025


DIPLO = "ID\td1\tn1\td2\tn2\nrs1\t1\t9\t2\t9\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TEXT.replace("22\t1\n", "22\t23\n"), {}, "line 4: the count 23 is above its sample size"),
        (TEXT.replace("22\t1\n", "22\t-1\n"), {}, "line 4: .* negative"),
        (TEXT.replace("22\t1\n", "22\n"), {}, "line 4: the count is missing"),
        (TEXT.replace("13100", "inf"), {}, "line 4: the time 'inf' is not a number"),
        (TEXT.replace("ASIP\t13100", "\t13100"), {}, "line 4: the locus needs"),
        (TEXT.replace("ASIP\t13100", '"ASIP\t13100'), {}, "line 4: cannot split"),
        ("generation,n,count\n0,20,2,5", {}, "line 2: 4 cells, but the header on line 1 has 3"),
        ("generation n count note\n0 20 2", {}, "line 2: 3 cells"),
        ("years_ago,generation,n,count\n0,0,9,1", {}, "line 1: time units are given twice"),
        (TEXT, {"time_unit": "generation"}, "line 2: time units are given twice"),
        (TEXT, {"times": [1, 2]}, "times are given twice"),
        ("generation,n,n,count\n0,9,9,1", {}, "more than one column n"),
        ("generation,size,count\n0,9,1", {}, "line 1: the header has no column for n"),
        ("time,n,count\n0,9,1", {}, "give `time_unit`"),
        (TEXT.replace("locus", "gene"), {}, "if the column gene tells loci apart"),
        (HEADER, {}, "no rows of data"),
        ("generation,n,count\n0,0,0", {}, "every sample has size 0"),
        ("", {}, "empty"),
        (b"PK\x03\x04", {}, "save the sheet as CSV"),
        (DIPLO, {}, "has 2 samples a locus; give as many `times`"),
        (DIPLO, {"times": [0, 9]}, "give `time_unit`"),
        (DIPLO, {"times": [0, 9], "time_unit": "years_ago"}, "oldest first"),
        (DIPLO + "rs1\t1\t9\t2\t9", {"times": [0, 9], "time_unit": "year"}, "also on line 2"),
        ("0\t20\t2\t100\t20\t8", {}, "give `layout='emsel'` or `layout='sr'`"),
        ("100\t20\t2\t0\t20\t8", {"layout": "emsel"}, "line 1: times may count forward or back"),
        ("0\t2\t20\t100\t8\t20", {"layout": "emsel"}, "line 1: the count 20 is above"),
        ("#DIV/0!\t20\t2\t100\t20\t8", {"layout": "emsel"}, "line 1: the time '#DIV/0!'"),
        ("2 20 -9 -9", {"layout": "sr"}, "give `time_unit`"),
        ("2 20 -9 -5", {"layout": "sr", "time_unit": "year"}, "line 1: .* give `midpoints=True`"),
        ("2 20 9 9", {"layout": "sr", "time_unit": "year"}, "line 1: .* negative numbers"),
        (TEXT, {"layout": "vcf"}, "layout must be one of"),
        (TEXT, {"encoding": "latin-99"}, "not the name of a text encoding"),
    ],
)
def test_a_fault_or_an_ambiguity_is_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("ASIP", "Масть").encode("cp1251"), "line 3: .* give `encoding`"),
        (TEXT.replace("ASIP", "asip", 1), "'ASIP' and 'asip' are taken as two loci"),
        (TEXT + "Total\t82400\t292\t105", "line 15: 'Total' is taken as the name of a locus"),
        (TEXT.replace("MC1R", "#2"), "line 9: it begins with #"),
        (TEXT.replace("locus", "what"), "samples at one time were pooled"),
    ],
)
def test_a_likely_slip_gets_a_warning(read, content, message):
    with pytest.warns(UserWarning, match=message):
        read(content)


def test_names_stay_text(read):
    names = ["007", "1e5", "NA", "=1+1", "Масть"]
    content = lines(HEADER, *(f"{name}\t0\t9\t1" for name in names))
    assert list(read(content.encode("cp1251"), encoding="cp1251")) == names


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    st.sampled_from([TEXT, DIPLO, "0\t20\t2\t100\t20\t8\n", "2 20 -9 -9\n3 20 0 0\n"]),
    st.lists(st.tuples(st.integers(0, 250), st.binary(max_size=3)), max_size=3),
    st.sampled_from([None, "emsel", "sr"]),
    st.sampled_from([{}, {"time_unit": "year"}, {"time_unit": "year", "times": [0, 1]}]),
)
def test_damaged_files_give_series_or_a_clear_error(read, content, edits, layout, options):
    data = content.encode()
    for place, junk in edits:
        data = data[: place % len(data)] + junk + data[place % len(data) + 1 :]
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            loci = read(data, layout=layout, **options)
    except ValueError as error:
        assert "counts.txt: " in str(error)
    else:
        assert all((series.counts <= series.sizes).all() for series in loci.values())
