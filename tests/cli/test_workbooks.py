"""Workbooks give their numbers, and no cell that lacks one goes unnoticed."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter
import xlwt
from pytest import approx

X = np.array([[1, 0.5], [2, 1.5], [3, 0.25], [0.5, 2.125]])
Y = X @ [2, 3]


def write_book(**sheets):
    with xlsxwriter.Workbook("b.xlsx", {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index + 1, 1, row)


DATED = [[datetime.date(2024, 1, 1 + i), *X[i], Y[i]] for i in range(4)]


def test_the_only_sheet_needs_no_name(command):
    write_book(Empty=[], Data=[["Trial 7"], [], ["day", "a", "b", "y"], *DATED])
    # A stored number has no decimal mark for the option to change.
    summary = command("--phi b.xlsx --y b.xlsx:y L0 --decimal comma")
    assert summary["x"] == approx([2, 3]) and "header on line 4" in summary["read"][0]


def test_a_choice_of_sheets(command):
    write_book(
        Phi=[[900, 950], *X.tolist()],
        Lab=[["y"], *Y[:, None].tolist()],
        Bare=Y[:, None].tolist(),
        Sets=[["band", "set"], [950, "u"], [900, "v"]],
    )
    assert "['Phi', 'Lab', 'Bare', 'Sets']. Pick one" in command("--y b.xlsx L0", 2)
    assert command("--phi b.xlsx:Phi --y b.xlsx:Bare --header phi L0")["x"] == approx([2, 3])
    model = "--formulation g-lasso --set groups=b.xlsx:Sets:set --set lambda_g=[1e3,0]"
    x = command(f"--phi b.xlsx:Phi --y b.xlsx:Lab:y --header phi {model}")["x"]
    assert x == approx([X[:, 0] @ Y / (X[:, 0] @ X[:, 0]), 0], 1e-3)


@pytest.mark.parametrize("cell", [None, "ND", datetime.date(2024, 5, 1)])
def test_a_bad_cell_is_named_by_its_row(command, cell):
    write_book(Data=[["a", "y"], [1, 2], [2, cell], [3, 5]])
    assert "b.xlsx: line 4, column 'y'" in command("--y b.xlsx:y L0", 2)


def write_errors(suffix, rows):
    """None stands for a cell that holds an error."""
    cells = [(i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row)]
    if suffix == "xlsx":
        book = openpyxl.Workbook()
        for i, j, cell in cells:
            book.active.cell(i + 1, j + 1, "#DIV/0!" if cell is None else cell)
        book.save("b.xlsx")
    elif suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Data")
        for i, j, cell in cells:
            sheet.row(i).set_cell_error(j, 7) if cell is None else sheet.write(i, j, cell)
        book.save("b.xls")
    else:
        write_ods(rows)


def write_ods(rows):
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    body = ""
    for row in rows:
        kinds = (
            error if v is None else f'office:value-type="float" office:value="{v}"' for v in row
        )
        cells = "".join(f"<table:table-cell {kind}></table:table-cell>" for kind in kinds)
        body += f"<table:table-row>{cells}</table:table-row>"
    with zipfile.ZipFile("b.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{body}</table:table>')


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_an_error_is_a_missing_value_at_every_edge(command, suffix):
    write_errors(suffix, [[None], [2.5], [3.5], [None], [None]])
    assert "line 1, column 1: '#" in command(f"--y b.{suffix} L0", 2)
    assert command(f"--y b.{suffix} --penalty l1(1) --skip-missing")["x"] == approx(
        [0, 1.5, 2.5, 0, 0], abs=1e-4
    )
    assert command(f"--y b.{suffix} L0 --rows 2..3")["x"] == [2.5, 3.5]
    write_errors(suffix, [[1.5, None], [2.5, None]])
    assert "line 1, column 2: '#" in command(f"--y b.{suffix} L0", 2)


def test_an_error_is_no_level_of_a_factor(command):
    write_errors("xlsx", [["g", "y"], *[["u", 1], ["v", 2]] * 3, [None, 5]])
    assert "line 8, column 'g': '#DIV/0!'" in command("--phi b.xlsx --y b.xlsx:y L0", 2)


def test_formulas_that_were_never_computed_are_refused(command):
    rows = [[1.5, "=A1*2"], [2.5, "=A2*2"]]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for write in (lambda: book.save("b.xlsx"), lambda: write_book(Data=rows)):  # No value, and 0.
        write()
        assert "column 2: its formula was never" in command("--y b.xlsx L0 --skip-missing", 2)
        assert command("--y b.xlsx:1 L0")["x"] == [1.5, 2.5]


def test_the_stored_result_of_a_formula_is_read(command):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = book.add_worksheet()
        for row, value in enumerate([4, 0, -1]):
            sheet.write_formula(row, 0, f"={value}", None, value)
    assert command("--y b.xlsx L0")["x"] == [4, 0, -1]
