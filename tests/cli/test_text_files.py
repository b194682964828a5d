"""Text as people save it reads as the clean file does, or is refused with the line and cause."""

import csv
import gzip
import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from admmkit.cli.data import Data, without_gaps
from admmkit.cli.files import streams
from admmkit.cli.files.reading import Files, Source

TABLE = [[1.5, -2.0], [0.25, 1e-5], [30.0, 4.75]]
COLUMN = [[1.5], [0.05], [30.0]]


@pytest.fixture(autouse=True, scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("text"))
        yield


def saved(data, selector=None):
    Path("table").write_bytes(data)
    return Source(Path("table"), selector)


def read_numbers(data, selector=None, *, decimal=None, has_header=False, without=None):
    source = saved(data, selector)
    files = Files(decimal, [source] * has_header)
    matrix = files.predictors(source, [Source(source.path, without)])
    without_gaps(Data(None, matrix, None, source), None, skip=False)
    return matrix.values


def read_labels(data, selector, count):
    return Files().labels(saved(data, selector), count).values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.25,1e-5\n30,4.75",
        "a,b\r\n1.5,-2\r\n.25,1E-05\r\n+30.,4.75\r\n\r\n",
        "a,b\r1.5,−2\r0.25,1D-5\r30,4.75\r",
        "1.5, -2\n0.25, 1e-5\n30, 4.75\n",
        "1.5,\t-2\n0.25,\t1e-5\n30,\t4.75\n",
        "1.5,-2,\n0.25,1e-5,\n30,4.75,\n,,\n",
        "   1.5e+00  -2.0e+00\n   2.5e-01 \t 1.0e-05\n   3.0e+01   4.75e+00\n",
        "a;b\n1,5;-2\n0,25;1e-5\n30;4,75\n",
        "sep=;\n1,5;-2\n0,25;1e-5\n30;4,75\n",
        "1,5 -2\n0,25 1e-5\n30 4,75\n",
        'a,b\n"1,5",-2\n"0,25",1e-5\n30,"4,75"\n',
        "Run 7; exported 2020, by hand\n\na,b\n1.5,-2\n0.25,1e-5\n30,4.75\n",
        "Spectra,\n,\na,b\n[s],[V]\n1.5,-2\n0.25,1e-5\n30,4.75\n",
        "Spectra\n1.5 -2\n0.25 1e-5\n30 4.75\n",
        "# a b\n1.5 -2\n# 7 8\n0.25 1e-5\n30 4.75\n",
        '"","a","b"\n"7",1.5,-2\n"3",0.25,1e-5\n"9",30,4.75\n',
        '"a" "b"\n"7" 1.5 -2\n"3" 0.25 1e-5\n"9" 30 4.75\n',
        "a b\n1 1.5 -2\n2 0.25 1e-5\n3 30 4.75\n",
        ",0,1\n0,1.5,-2\n1,0.25,1e-5\n2,30,4.75\n",
        '"900","902"\n1.5,-2\n0.25,1e-5\n30,4.75\n',
        '"7" 1.5 -2\n"3" 0.25 1e-5\n"9" 30 4.75\n',
        "Sample,900,950\nA,1.5,-2\nB,0.25,1e-5\nC,30,4.75\n",
        "id,a,b\nA1,1.5,-2\n17,0.25,1e-5\nB2,30,4.75\n",
        '"","day","a","b"\n"1",2024-01-05,1.5,-2\n"2",2024-01-06,0.25,1e-5\n"3",,30,4.75\n',
        "a,b,state\n1.5,-2,ok\n0.25,1e-5,ok\n30,4.75,ok\n",
        ",who,a,b\n0,Ann,1.5,-2\n1,Bo,0.25,1e-5\n2,Cy,30,4.75\n",
        'sample,"a\nin mm",b\nrun 1,1.5,-2\nrun 2,0.25,1e-5\nrun 3,30,4.75\n',
    ],
)
def test_layouts_of_one_table(text):
    assert read_numbers(text.encode()).tolist() == TABLE


@pytest.mark.parametrize(
    "text", ["1.5\n0.05\n30\n", "Title\ny\n1.5\n0.05\n30", "y\n1,5\n0,05\n30\n", "１．５\n.05\n30"]
)
def test_layouts_of_one_column(text):
    assert read_numbers(text.encode()).tolist() == COLUMN


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_names_survive_the_encoding(encoding):
    data = "Größe\tµ\n1.5\t-2\n0.25\t3\n".encode(encoding)
    assert read_numbers(data, "Größe").tolist() == [[1.5], [0.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1.5,\n2,3\n", "line 2, column 'b': the cell is empty"),
        ("1.5,\n2,3\n4,5\n", "line 1, column 2: the cell is empty"),
        ('y\n1.5\n""\n2\n', "line 3, column 'y': the cell is empty"),
        ("NA\n1.5\n2\n", "line 1.*'NA' marks a missing value"),
        ("1.5\n#N/A\n2\n", "line 2.*'#N/A' marks a missing value"),
        ("1.5x\n2.5\n3.5\n", "line 1.*'1.5x' is not a number"),
        ("1.5,oops\n2,3\n4,5\n", "line 1.*'oops' is not a number"),
        ("1.5\n1_000\n", "line 2.*not a number"),
        ("1.5\n1e999\n", "line 2.*not finite"),
        ("1.5,2\n1,2,3\n2,3\n4,5\n", "line 2 has 3 cells where other lines have 2"),
        ("1.5\n1,2\n2,3\n4,5\n", "line 1 has 1 cells"),
        ("id,a,b\nu,1.5\nv,1,2\nw,3,4\n", "line 2 has 2 cells"),
        ("1,5\n2,25\n", "line 1: '1,5' may be one number or two.*--decimal"),
        ("a\tb\n1,234\t5\n2,500\t6\n", "line 2.*'1,234' may mark thousands.*--decimal"),
        ("a;b\n1.234;5\n2.500;6\n", "line 2.*'1.234' may mark thousands"),
        ("1.500;2.250\n1,5;3.125\n", "line 2: '1,5' has another mark"),
        ("id,a\nu,1.5\nv,2\nTotal,3.5\n", "line 4: 'Total' is not a sample"),
        ("id,a\nu,1\nv,2\nMean,1.5\nSD,0.7\n", "line 4: 'Mean' is not a sample"),
        ("conc\n<LOD\n0.8\n1.4\n", "line 2, column 'conc': '<LOD' is not a number"),
        ("day,conc\nMon,ND\nTue,0.8\n", "line 2, column 'conc': 'ND' is not a number"),
        ("day,conc\n2024-01-05,lost\n2024-01-06,0.8\n", "line 2.*'lost' is not a number"),
        ("r\n1.5%\n2.5%\n", "line 2.*has a % sign"),
        ("a,w\n1,1.5 kg\n2,2.5 kg\n3,4 kg\n", "line 2.*'1.5 kg' is not a number"),
        ('1.5,2\n"3,4\n5,6\n', "line 2: a quote is never closed"),
        ("a,b\n", "no numbers"),
        ("", "no numbers"),
        ("PK\x03\x04", "not text"),
    ],
)
def test_refusals_name_the_line_and_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read_numbers(text.encode())


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("1,5\n2,25\n", ",", [[1.5], [2.25]]),
        ("1,5\n2,25\n", ".", [[1, 5], [2, 25]]),
        ("a,b\n1,5\n2,25\n", None, [[1, 5], [2, 25]]),
        ("1,234\t5\n", ".", [[1234, 5]]),
        ("1,234\t5\n", ",", [[1.234, 5]]),
        ("1.234,5;2.500\n", None, [[1234.5, 2500]]),
        ("1+2i\n(3.5e+00-1e+00j)\n", None, [[1 + 2j], [3.5 - 1j]]),
        ("TRUE\nFALSE\n", None, [[1], [0]]),
        ("octane,900,902,904\n85.3,1,2,4\n", None, [[85.3, 1, 2, 4]]),
    ],
)
def test_spellings_of_numbers(text, decimal, expected):
    assert read_numbers(text.encode(), decimal=decimal).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("1.5\n\n0.05\n30\n", "line 2 is blank", COLUMN),
        ("0,1,2\n1.5,2.0,3.0\n", "read as column names", [[1.5, 2, 3]]),
        ("0\n1.5\n", "read as data", [[0], [1.5]]),
        ("y\n\n1.5\n0.05\n30\n", "line 2 is blank", COLUMN),
        ("y\nlost\n1.5\n0.05\n30\n", "line 2 is read as the header", COLUMN),
        ("a b\n2 1.5 -2\n4 0.25 1e-5\n9 30 4.75\n", "R's row numbers", TABLE),
        ("id,a\n7,1.5\n9,2\n", "'id' is used as a predictor", [[7, 1.5], [9, 2]]),
        ("n,a\nu,1\nv,2\nw,4\nSumme,7\n", "line 5.*is the sum", [[1], [2], [4], [7]]),
        ("n,a\nu,1\nv,2\nw,5\nu,4\n", "'u' repeats", [[1], [2], [5], [4]]),
        ("Oil,9\ns1,2\ns2,5\ns3,4\n", "'Oil' is unlike", [[9], [2], [5], [4]]),
        ("about 1.5\n2\n", "read as a name", [[2]]),
    ],
)
def test_a_doubtful_reading_is_announced(text, message, expected):
    with pytest.warns(UserWarning, match=message):
        assert read_numbers(text.encode()).tolist() == expected


def test_picking_columns():
    data = b'"","a","b","c","note"\n"1",1,2,3,ok\n"2",4,5,6,\n'
    assert read_numbers(data, "b").tolist() == [[2], [5]]
    assert read_numbers(data, "3,a").tolist() == [[3, 1], [6, 4]]
    assert read_numbers(data, "a..c").tolist() == [[1, 2, 3], [4, 5, 6]]
    assert read_numbers(data, without="b,note").tolist() == [[1, 3], [4, 6]]
    with pytest.raises(LookupError, match="Did you mean 'note'"):
        read_numbers(data, "nots")
    with pytest.raises(ValueError, match="Pick one"):
        Files().measurements(saved(data))
    with pytest.raises(ValueError, match="2 columns are named 'a'"):
        read_numbers(b"a,a\n1.5,2\n", "a")


@pytest.mark.parametrize(
    ("text", "selector"),
    [
        ("cell cycle\ncell cycle\nrepair\n", None),
        ("pathway\ncell cycle\ncell cycle\nrepair\n", None),
        ("cell cycle,cell cycle,repair\n", None),
        ('"","x"\n"1","cell cycle"\n"2","cell cycle"\n"3","repair"\n', None),
        ('"x"\n"1" "cell cycle"\n"2" "cell cycle"\n"3" "repair"\n', None),
        ("gene;set\nA;cell cycle\nB;cell cycle\nC;repair\n", "set"),
    ],
)
def test_labels(text, selector):
    assert read_labels(text.encode(), selector, 3) == ["cell cycle", "cell cycle", "repair"]


@pytest.mark.parametrize("text", ["1\n1\n", "group\n1\n1\n", "1\n1\n2\n2\n", "a\na\nb\nb\n"])
def test_a_wrong_number_of_labels(text):
    with pytest.raises(ValueError, match="x has 3 entries"):
        read_labels(text.encode(), None, 3)


@st.composite
def saved_tables(draw):
    """A matrix, and its bytes under a random choice of the habits that files have."""
    width = draw(st.integers(1, 4))
    row = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=width, max_size=width)
    matrix = draw(st.lists(row, min_size=1, max_size=6))
    delimiter = draw(st.sampled_from(",;\t "))
    mark = draw(st.sampled_from(".,")) if delimiter != "," else "."
    rows = [[repr(value).replace(".", mark) for value in row] for row in matrix]
    if draw(st.booleans()):
        rows.insert(0, [f"größe{j}" for j in range(width)])
        if draw(st.booleans()):
            rows = [[str(i or ""), *row] for i, row in enumerate(rows)]
    text = io.StringIO()
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text.write(draw(st.sampled_from(["", f"Measured in May{end}{end}", f"# run 12{end}"])))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(rows)
    text.write(end * draw(st.integers(0, 2)))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return matrix, text.getvalue().encode(encoding), mark


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(saved_tables())
def test_a_saved_table_is_read_exactly_or_asks_for_its_decimal_mark(table):
    matrix, data, mark = table
    assert read_numbers(data, decimal=mark).tolist() == matrix
    try:
        assert read_numbers(data).tolist() == matrix
    except ValueError as error:
        assert "--decimal" in str(error)


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(st.text('0123456789,;. \t\n\r"#-+eijNA()', max_size=30).map(str.encode) | st.binary())
def test_any_bytes_give_finite_numbers_or_a_plain_refusal(data):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            assert np.isfinite(read_numbers(data)).all()
        except ValueError as error:
            assert any(cause in str(error) for cause in ("line ", "no numbers", "not text"))


@pytest.mark.parametrize("above", ["900,902", "Spectra,\n900,902", "0,1", "a,b", '"900","902"'])
def test_a_declared_header_takes_no_row_of_data(above):
    text = f"{above}\n1.5,-2\n0.25,1e-5\n30,4.75\n"
    assert read_numbers(text.encode(), has_header=True).tolist() == TABLE


def test_wavelengths_read_as_data_are_pointed_out():
    text = b"900,902,904,906\n0.1,0.5,0.2,0.3\n0.7,0.1,0.2,0.9\n"
    with pytest.warns(UserWarning, match="line 1 is read as data.*--header"):
        assert len(read_numbers(text)) == 3
    assert read_numbers(text, "902..904", has_header=True).tolist() == [[0.5, 0.2], [0.1, 0.2]]
    with pytest.raises(LookupError, match=r"no column '902'.*--header"):
        read_numbers(b"900,902\n0.1,0.5\n", "902")
    with pytest.raises(ValueError, match=r"line 1.*'fat' is not a number.*--header"):
        read_numbers(b"900,902,950,fat\n0.1,0.5,0.2,7\n0.3,0.1,0.2,8\n")


@pytest.mark.parametrize(
    "date",
    ["2024-01-0{}", "0{}.01.2024", "1/{}/24", "{} Jan 2024", "Jan {}, 2024", "0{}-Mar-24",
     "2024-01-0{}T10:30:00Z", "2024-01-05 1{}:30", "2024Q{}", "0{}.2024", "2024010{}", "2024-0{}"],
)  # fmt: skip
def test_dates_name_the_rows(date):
    dates = [date.format(day) for day in (1, 2, 3)]
    lines = [f"{day};{value}" for day, value in zip(dates, ["1,5", "0,05", "30"], strict=True)]
    matrix = Files().measurements(saved("\n".join(["when;level", *lines]).encode()))
    assert matrix.values.tolist() == COLUMN and matrix.row_names == dates


@pytest.mark.parametrize("date", ["2024-01-05", "05.01.2024", "20240105", "45296"])
def test_dates_in_digits_are_no_data_but_count_as_a_column(date):
    data = f"date,a,b\n{date},1.5,-2\n{date},0.25,1e-5\n{date},30,4.75\n".encode()
    assert read_numbers(data).tolist() == read_numbers(data, "2,3").tolist() == TABLE


def test_a_stray_byte_leaves_the_other_names_alone():
    assert read_labels("ë\ne\u0308\n".encode() + "ë\n".encode("cp1252"), None, 3) == ["ë"] * 3


def test_only_the_columns_that_are_used_can_disagree_on_the_decimal_mark():
    data = b"version;wert\n1.25;3,5\n1.5;8,5\n"
    assert read_numbers(data, "wert").tolist() == [[3.5], [8.5]]
    with pytest.raises(ValueError, match="another mark"):
        read_numbers(data)


def test_a_line_of_any_length():
    assert read_numbers(b",".join([b"1.5"] * 40_000)).tolist() == [[1.5] * 40_000]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_SIZE", 50)


@pytest.mark.parametrize(
    ("line", "end"),
    [
        ("s{i},{a}.5,{i}", "\n"),
        ('"s{i}";{a},5;{i};', "\r\n"),
        ("  s{i}   {a}.5 {i} ", "\r"),
        (',"s{i}",{a}.5,{i}', "\r\r\n"),
        ('"s{i}", {a}.5D0, "{i}"', "\n"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_of_many_blocks(small_blocks, line, end, pack):
    lines = [line.format(i=i, a=i * i % 7) for i in range(60)]
    lines.insert(40, "# " + lines[40])
    source = saved(pack(end.join(lines).encode()))
    with warnings.catch_warnings(action="error"):
        matrix = Files().predictors(source)
    assert matrix.values.tolist() == [[i * i % 7 + 0.5, i] for i in range(60)]
    assert matrix.row_names == [f"s{i}" for i in range(60)]


def test_a_quoted_line_end_at_the_edge_of_a_block(small_blocks):
    text = "".join(f'"first\nof {i}",{i}.5\n' for i in range(60))
    assert read_numbers(text.encode()).tolist() == [[i + 0.5] for i in range(60)]


@pytest.mark.parametrize(
    ("late", "message"),
    [
        ("1.5\tNA", "line 41, column 2: 'NA' marks a missing"),
        ("1.5\tnan", "line 41, column 2: 'nan' marks a missing"),
        ("1.5\t2\t3", "line 41 has 3 cells"),
        ("1,5\t2", "line 41: '1,5' has another mark"),
        ("1.234,5\t2", "different decimal marks"),
        ("Total\t80", "line 41, column 1: 'Total' is not a number"),
    ],
)
def test_trouble_far_below_the_sample(small_blocks, late, message):
    with pytest.raises(ValueError, match=message):
        read_numbers("\n".join(["1.5\t2"] * 40 + [late] + ["1.5\t2"] * 40).encode())


def test_a_plain_body_is_left_to_numpy_and_parsed_once(small_blocks, monkeypatch):
    loadtxt, counts = np.loadtxt, []

    def counting(lines, **options):
        counts.append(len(values := loadtxt(lines, **options)))
        return values

    monkeypatch.setattr(np, "loadtxt", counting)
    files, y = Files(), saved(b"day;a;y\n" + b"05.01.2024;1,5;2\n" * 90, "y")
    assert files.measurements(y).values.tolist() == [[2]] * 90
    assert files.predictors(Source(y.path), [y]).values.tolist() == [[1.5]] * 90
    assert sum(counts) == 90
