"""Tables as people save them, and tables that spreadsheets open safely."""

import io
import math

import openpyxl
import pytest
from hypothesis import given, strategies as st

import emo
from emo.tables._numbers import parse_number
from emo.tables._reader import read_table
from emo.tables._writer import as_csv, write_table

NAMES = ["Größe", "mass"]
CLEAN = "Größe,mass\n1.5,1200.25\n-0.002,3\n"


def numbers(data, **options):
    table = read_table(data, NAMES, **options)
    return [[table.number(row.cells[name]) for name in NAMES] for row in table.rows]


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


SAVED = {
    **{
        code: CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    },
    **{code: CLEAN.encode(code) for code in ("cp1252", "cp850", "mac_roman")},
    "windows": CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
    "full width": CLEAN.replace("1.5", "１．５").encode(),
    "mixed marks": "Größe;mass\n1,5;1200.25\n-0,002;3".encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "semicolons": "Größe;mass\n1,5;1.200,25\n-0,002;3".encode(),
    "declared": "sep=;\nGröße;mass\n1.5;1'200.25\n−2E-3;3".encode(),
    "title": "Results, mass; May\n\nGröße,mass,,\n1.5,1200.25,,\n,,,\n\n-0.002,3\n".encode(),
    "case and order": ' MASS , "GRÖSSE"\n"1,200.25", 1.5\n 3 , -0.002 \n'.encode(),
    "index": ",Größe,mass\n0,1.5,1200.25\n1,-0.002,3\n".encode(),
    "joined files": "Größe,mass\n1.5,1200.25\nGRÖßE,Mass\n-0.002,3\n".encode(),
    "xlsx": workbook(
        notes=[["mass"]],
        data=[["Title"], [], [None, *NAMES], [None, 1.5, "1200.25"], [None, -0.002, 3]],
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_numbers(form):
    assert numbers(SAVED[form]) == [[1.5, 1200.25], [-0.002, 3]]


@pytest.mark.parametrize("page", ["cp1251", "cp932"])
def test_a_code_page_is_recognised_by_its_names(page):
    assert read_table("масса\n1".encode(page), ["масса"]).headings == ["масса"]


def test_one_stray_byte_does_not_garble_a_utf8_file():
    with pytest.warns(UserWarning, match="line 1"):
        assert numbers(b"title \xff\n" + CLEAN.encode())[0] == [1.5, 1200.25]


def test_a_guessed_code_page_is_announced_and_can_be_given():
    data = "mass,note\n1,ж".encode("cp1251")
    with pytest.warns(UserWarning, match="cp1252"):
        read_table(data, NAMES)
    assert read_table(data, NAMES, encoding="cp1251").rows[0].cells["note"] == "ж"


@pytest.mark.parametrize(
    ("text", "mark"), [("Größe;mass\n1,234;5", ","), ("Größe;mass\n1.234;5", ".")]
)
def test_an_ambiguous_number_is_not_guessed(text, mark):
    with pytest.raises(emo.InputError, match=r"1\.234 or 1234.*--decimal"):
        numbers(text.encode())
    assert numbers(text.encode(), decimal=mark) == [[1.234, 5]]
    assert numbers(f"{text}{mark}5".encode()) == [[1.234, 5.5]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no row of headings"),
        (b"1,2\n3,4", "no row of headings"),
        (b"mass,Mass\n1,2", "'mass' twice"),
        ("Größe,mass\n1,5,2,5".encode(), "row 2, column 4"),
        ("Größe;mass\n0.25;12,500".encode(), "12.5 or 12500"),
        ("Größe,mass\n1,2 kg".encode(), "without units"),
        ('Größe,mass,note\n1,2,"open\n3,4,x\n'.encode(), "quote"),
        (b"\x89PNG\0\0\0\0\1\2\3\4\5\6", "not a table"),
        (b"\xd0\xcf\x11\xe0", "xlsx"),
        (b"PK\x03\x04broken", "xlsx"),
        (workbook(a=[NAMES], b=[NAMES]), "--sheet"),
        (workbook(a=[NAMES, [1, "=A2*2"]]), "'=A2\\*2' is not a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore:The table .* not UTF-8")
def test_an_unclear_file_is_refused(data, message):
    with pytest.raises(emo.InputError, match=message):
        numbers(data)


@given(st.binary(max_size=40) | st.text('mas,;\t"\n\r1.5', max_size=30).map(str.encode))
@pytest.mark.filterwarnings("ignore:The table .* not UTF-8")
def test_any_bytes_are_read_or_refused(data):
    try:
        table = read_table(b"mass\n" + data, NAMES)
    except emo.InputError:
        return
    assert "mass" in table.headings


@given(st.floats(allow_nan=False))
def test_numbers_in_every_notation(x):
    assert parse_number(repr(x)) == parse_number(repr(x).replace(".", ","), ",") == x
    assert parse_number(f"{x:.17E}".replace("E", "D")) == x
    assert parse_number(f"{x:,.3f}") == float(f"{x:.3f}")


def test_odd_numbers():
    assert parse_number("1.5-100") == 1.5e-100
    assert math.isnan(parse_number("-1.#IND00"))
    assert [parse_number(text) for text in ("1_0", "1,23", "0,123", "1.2.3", "e5", "")] == [
        None
    ] * 6


TEXTS = ["=1+1", "+5V", "-", "@sum(A1)", " =A1", "'=quoted", "'plain", 'a,"b"\nc', "ü"]


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx"])
def test_written_tables_read_back_exactly(tmp_path, ending):
    path = tmp_path / f"table.{ending}"
    write_table(path, ["=name", "x"], [[text, -0.1 - 0.2] for text in TEXTS])
    table = read_table(path.read_bytes(), ["=name", "x"])
    assert [row.cells["=name"].strip() for row in table.rows] == [text.strip() for text in TEXTS]
    assert {table.number(row.cells["x"]) for row in table.rows} == {-0.1 - 0.2}


def test_text_never_becomes_a_formula(tmp_path):
    assert as_csv(["=h"], [["=1"], ["\t@a"], ["-a"], [-1.5]]) == "'=h\n'=1\n'\t@a\n'-a\n-1.5\n"
    write_table(tmp_path / "t.xlsx", ["=h"], [[text] for text in (*TEXTS, "\x1b[0m", "#N/A")])
    cells = next(openpyxl.load_workbook(tmp_path / "t.xlsx").active.columns)
    assert {cell.data_type for cell in cells} == {"s"}


def test_a_workbook_keeps_long_integers_and_says_what_it_cuts(tmp_path):
    with pytest.warns(UserWarning, match="1 cell, from B2"):
        write_table(path := tmp_path / "t.xlsx", ["n", "log"], [[2**53 + 1, "a" * 32_768]])
    table = read_table(path.read_bytes(), ["n", "log"])
    assert table.value(table.rows[0].cells["n"]) == 2**53 + 1
    assert table.rows[0].cells["log"] == "a" * 32_766 + "…"
