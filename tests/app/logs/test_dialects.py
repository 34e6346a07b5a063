import numpy as np
import pytest

from support.logs import plant_with, read
from swobs import InputError

NAN = np.nan
EXPECTED = [[1.5, 2, -3], [4, NAN, 0.25]]
CLEAN = "u,a,b\n1.5,2,-3\n4,,0.25\n"


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((each, "Drehzahl ω") for each in ("utf-8", "utf-8-sig", "utf-16", "utf-32")),
        *((each, "Drehzahl ω") for each in ("utf-16-le", "utf-16-be", "cp1253")),
        *((each, "Öl (°C)") for each in ("cp1252", "cp850", "mac_roman")),
        ("cp1251", "скорость"),
        ("cp932", "表面温度"),
    ],
)
def test_any_usual_encoding_is_read(encoding, name):
    content = CLEAN.replace("a", name).replace("\n", "\r\n").encode(encoding)
    np.testing.assert_array_equal(read(content, plant_with(outputs=[name, "b"]))[0], EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN + "\x1a",
        CLEAN + "\0" * 512,
        'u,a,b\n"1,5",2,\u22123\n4,,"0,25"\n',
        '"u" , "a" , "b"\n"1.5" , "2" , "-3" \n4 , "" , 0.25\n',
        "# u a b\n 1.5  2 -3\n4 nan 2.5E-1\n",
        "Rig 4, run of u\nDate:,today\n\n" + CLEAN + "\n,,\n",
        '# u,a,b are volts\nu,a,b\n% start\n1.5,2,-3\n// 3" valve, opened\n4,,0.25\n# end\n',
        " B ,note,U,_a_\n-3,x\0,1.5,2\n0.25,,4,\n",
        'u,a,b,"Note\n(free)"\n1.5,2,-3,\n4,,0.25,\n',
        '"u\n",a,b\n1.5,2,-3\n4,,0.25\n',
        'Rig 4\nPipe of 3"\n' + CLEAN,
    ],
)
def test_any_usual_dialect_gives_the_clean_files_values(content):
    values, log = read(content)
    np.testing.assert_array_equal(values, EXPECTED)
    assert not log.notes


@pytest.mark.parametrize("loss", ["", " ", "NaN", "nan", "NA", "N/A", "#N/A", "null", "-1.#IND"])
def test_a_loss_has_many_spellings_also_where_a_comment_could_start(loss):
    np.testing.assert_array_equal(read(f"a,u,b\n2,1.5,-3\n{loss},4,0.25\n")[0], EXPECTED)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.replace("b\n", "b\nV,1/s,m\n"), "Row 2 holds no number"),
        (CLEAN.replace("b\n", "b\n-,-,-\n"), "Row 2 holds no number"),
        ("7,8,9\n" + CLEAN, "Row 1 looks like a sample"),
        ("u;a;b\n1,500;2;-3\n4;;25e-2\n", '"1,500" was read with a decimal comma'),
    ],
)
def test_what_was_assumed_is_said(content, note):
    values, log = read(content)
    np.testing.assert_array_equal(values, EXPECTED)
    assert note in " ".join(log.notes)


def test_a_column_or_a_row_with_no_value_is_pointed_out():
    assert read("u,a,b\n1,,2\n1,NA,\n")[1].notes == [
        'Column "a" has no value, so it was lost throughout.'
    ]
    (note,) = read("a\n1\n\n2\n\n3\n", plant_with([], ["a"]))[1].notes
    assert "Rows with no value: 2, from row 3 on" in note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("u;a;b\n1,5;2;3\n1.5;2;3\n", 'row 3: column "u" holds "1.5", but other numbers'),
        ('u,a,b\n1,"1,234",3\n', 'row 2: .* "1,234", in which the comma may be decimal'),
        ("u;a;b\n1;1.234,5;3\n", 'row 2: column "a" holds "1.234,5", which is not a number'),
        ("u,a,b\n1,#DIV/0!,3\n1,2,3\n", 'row 2: column "a" holds "#DIV/0!"'),
        ("u,a,b\n1,2,3\n#N/A,2,3\n", 'row 3: column "u" holds "#N/A", but an input needs'),
        ("u,a,b\n1,2,3\n#1,2,3\n1,2,3\n", "row 3 is a sample marked as a comment"),
        ("u,a,b\n1,2,3\nu,a,b\n1,2,3\n", "row 3: the titles stand here again"),
        ("u,A,A ,b\n1,2,3,4\n", 'row 1: columns 2 and 3 are both titled "A"'),
        ("Run 4\n\na,b\n1,2\n", 'row 3: no column is titled "u"'),
        ("u,a (mV),b\n1,2,3\n", r'row 1: .* add --column "a=a \(mV\)"'),
        ('u,a,b,"x\ny"\n1,2,3,"x\ny"\n1,2\n', "row 5: the row has 2 of 4 cells"),
        (b"\x1f\x8b\x08\0\0\0\0\0\2\3", "is not text"),
        (b"\xd0\xcf\x11\xe0", r"is an \.xls workbook"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_row(content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(content)


def test_other_titles_can_be_mapped_and_even_swapped():
    content = "Volts,b,a\n1.5,2,-3\n4,,0.25\n"
    values, _ = read(content, columns={"u": "volts", "a": "b", "b": "a"})
    np.testing.assert_array_equal(values, EXPECTED)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": "b"}, 'column "b" would give both "a" and "b"'),
        ({"aa": "b"}, '"aa", which this observer does not read. Did you mean "a"'),
        ({"a": ""}, 'title given for "a" is empty'),
        ({"time": "clock"}, 'no column is titled "clock"'),
    ],
)
def test_a_wrong_mapping_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, columns=columns)
