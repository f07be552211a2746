import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import InputError, rules
from eacop.problems.data import read_table
from eacop.text import decode, read_toml
from support.data_files import workbook

CLEAN = "run,time,µ max\nA,0,1.5\nA,2.25,\nBé,10,-1e-3\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def table(content, **options):
    return read_table(("data.csv", content if isinstance(content, bytes) else content.encode()), **options)


SAVED = {
    **{codec: CLEAN.encode(codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": '"run","time","µ max"\nA,0,"1,5"\nA,"2,25",\nBé,10,"-1e-3"',
    "declared separator": f"sep=;\n{GERMAN}",
    "title": f"Growth, by J. Doe\n\n{CLEAN}",
    "title as wide as the table": f"Growth, lab 2, spring\n\n{CLEAN}",
    "title with a number": f"Growth;;\nYear;2024;\n;;\n{GERMAN}",
    "comments": f"# exported\n{CLEAN}# end\n",
    "units": CLEAN.replace("max\n", "max\n,(h),[1/h]\n"),
    "bare units": CLEAN.replace("max\n", "max\n,h,1/h\n"),
    "units in the header": CLEAN.replace("time", "Time (h)"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "short row": CLEAN.replace(",\n", "\n"),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "letter case": CLEAN.replace("run,time,µ max", "RUN,Time,µ_Max"),
    "missing marks and minus signs": CLEAN.replace(",\n", ",#N/A\n").replace(",-", ",−"),
    "workbook": workbook(
        About=[["Notes"]],
        Data=[["Growth"], [], ["run", "time", "µ max"], ["A", 0, 1.5], ["A", "2,25"], ["Bé", 10, -0.001]],
    ),
}


@pytest.mark.parametrize("expect", [(), ("time", "run")])
@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(form, expect):
    read = table(SAVED[form], expect=expect)
    assert read.text("run") == ["A", "A", "Bé"]
    assert read.numbers("time").tolist() == [0, 2.25, 10]
    np.testing.assert_array_equal(read.numbers("µ max"), [1.5, math.nan, -0.001])


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=8), st.sampled_from([",.", ";,", "\t."]))
def test_numbers_are_read_exactly(values, marks):
    separator, decimal = marks
    rows = "".join(f"{i}{separator}{repr(value).replace('.', decimal)}\n" for i, value in enumerate(values))
    assert table(f"i{separator}y\n{rows}").numbers("y").tolist() == values


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ('a,b\n0.5,"50,000"\n', [50000]),
        ("a;b\n1;1,234\n", [1.234]),
        ("a;b\n1;1.234\n", [1.234]),
        ("a;b\n1;1.234,5\n2;2.000\n", [1234.5, 2000]),
        ("a;b\n1;1 234,5\n", [1234.5]),
        ("a;b\n0,5;1.100\n1;950\n2;41.900\n", [1100, 950, 41900]),
        ("b\n1,5\n2\n", [1.5, 2]),
        ("a b\n1   2.5\n", [2.5]),
    ],
)
def test_notation_that_the_file_settles(content, values):
    assert table(content).numbers("b").tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\tb\n1\t1,234\n", r"line 2: '1,234' in column 'b' is ambiguous: it could be 1234 or 1.234"),
        ("a;b\n0,5;1.234\n", r"line 2: '1.234'.*ambiguous"),
        ("a;b\n0,5;1.100\n1;2.350\n", r"line 2: '1.100'.*ambiguous"),
        ("a;b\n0;950\n1;1.100\n", r"line 3: '1.100'.*ambiguous"),
        ("a;b\n1;2.5\n2;3,5\n", r"line 3.*mixes decimal commas"),
        ("a,b\n1,2\n\n2,3 g\n", r"line 4: '3 g' in column 'b' is not a number"),
        ("a,b\n1,1_0\n", r"'1_0'.*not a number"),
        ("a,b\n1,2\n1,5,2,5\n3,4\n", r"line 3: 4 cells under 2 column names"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", r"line 2: 4 cells under 2 column names"),
        ('a,b\n1,"2\n3,4\n', r"line 2: a quotation mark is never closed"),
        ("a,B,B\n1,2,3\n", r"2 columns that could be 'b'"),
        ("a,c\n1,2\n", r"no column 'b'. Its columns are 'a', 'c'"),
        ("a,b\nééé,1\n".encode() + b"\xe9,2", r"not text in UTF-8"),
        ("a,b\n", r"no rows of values"),
        ("\n\n", r"is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", r"not text in UTF-8"),
        (b"\xd0\xcf\x11\xe0", r"old or password-protected"),
        (b"PK\x03\x04 broken", r"not a readable xlsx"),
        (workbook(S=[["a", "b"], [1, "=A2*2"]]), r"cell B2: the formula has no stored result"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_doubt_is_named_and_never_guessed(content, message):
    with pytest.raises(InputError, match=message):
        table(content).numbers("b")


def test_the_user_can_settle_the_doubt():
    assert table("a\tb\n1\t1,234\n", decimal=",").numbers("b") == 1.234
    two = workbook(one=[["a", "b"], [1, 2]], two=[["a", "b"], [1, 3]])
    with pytest.raises(InputError, match="several sheets: 'one', 'two'"):
        table(two, expect=["b"])
    assert table(two, sheet="TWO").numbers("b") == 3


@pytest.mark.parametrize("rows", [0, 1, 2000])
@pytest.mark.parametrize("header", ["T (°C)", "t;µ", "t;c (µg/L);V (m³)", "Größe;Öl", "año;¿sí?;été", "€;–"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_western_text_needs_no_encoding(encoding, header, rows):
    text = f"{header}\n" + "1;2\n" * rows
    assert decode("data.csv", text.encode(encoding)).text == text


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("опыт", "cp1251"),
        ("実験", "cp932"),
        ("实验", "gbk"),
        ("stężenie", "cp1250"),
        ("run", "utf-32"),
        ("µ", "utf-16-le"),
        ("опыт", "utf-16-be"),
    ],
)
def test_another_encoding_must_be_named_unless_an_earlier_release_stored_the_file(word, encoding):
    text = f"{word};b\n" + "x;1\n" * 2000
    with pytest.raises(InputError, match="Save it as UTF-8"):
        table(text.encode(encoding), expect=[word])
    assert table(text.encode(encoding), encoding=encoding).columns == (word, "b")
    assert table(text.encode("utf-8-sig"), encoding=encoding).columns == (word, "b")
    with rules.reading(as_earlier=True):
        assert table(text.encode(encoding), expect=[word]).columns == (word, "b")


def test_an_expected_name_may_stand_in_a_cell_of_a_western_file():
    assert table("t;Stoff;Größe\n0;Öl;1\n".encode("cp1252"), expect=["t", "öl"]).text("Stoff") == ["Öl"]


def test_text_stays_text_and_names_that_differ_only_in_case_stay_apart():
    read = table('S,s\n007,1\nNA,2\n"=1+1, ""x""\ny",3\n')
    assert read.text("S") == ["007", "NA", '=1+1, "x"\ny']
    assert read.numbers("s").tolist() == [1, 2, 3]


def test_the_notes_say_what_was_detected():
    assert table(f"Title\n{GERMAN}".encode("cp1252")).notes == (
        "Read as Windows-1252, separated by semicolons.",
        "The column names are on line 2; the text above them was skipped.",
        "Numbers have decimal commas.",
    )


def test_rows_that_look_like_remarks_or_units_stay_for_the_caller_to_judge():
    read = table("id\tk\nfirst\th\nmean\t1\n#3\t2\n")
    assert read.text("id") == ["first", "mean", "#3"]


def test_limits():
    for content, message in [
        (b"1" * (2**26 + 1), "limit of 64 MB"),
        (b"a,b\n" + b"1,2\n" * 1_100_000, "limit of 1,000,000 rows"),
        (b"a," * 2001 + b"a\n1,2", "limit of 2,000 columns"),
    ]:
        with pytest.raises(InputError, match=message):
            table(content)


@pytest.mark.parametrize(("word", "encoding"), [("опыт", "cp1251"), ("实验", "gbk"), ("실험", "cp949")])
def test_toml_in_another_code_page_is_refused_unless_an_earlier_release_stored_it(word, encoding):
    source = "a.toml", f"runs = 2  # {word}".encode(encoding)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_toml(source)
    with rules.reading(as_earlier=True):
        assert read_toml(source) == {"runs": 2}


def test_toml_in_any_encoding_and_its_faults():
    assert read_toml(("m.toml", 'unit = "µg"\r\n'.encode("utf-16"))) == {"unit": "µg"}
    with pytest.raises(InputError, match=r"m\.toml, line 2: 'b = 0,5' is not valid TOML"):
        read_toml(("m.toml", b"a = 1\nb = 0,5\n"))
    with pytest.raises(InputError, match="too deeply"):
        read_toml(("m.toml", b"a = " + b"[" * 5000))
