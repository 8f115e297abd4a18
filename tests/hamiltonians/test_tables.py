"""Tables as people save them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hamiltonians as hm
from hamiltonians.tables.reading import MOST_BYTES
from hamiltonians.tables.table import parse_table
from hamiltonians.text import decode

ROWS = [[-1.5, 2.25], [0, 0.001], [2, 4]]
LINE = hm.Grid(hm.Axis(20, -1, 1))
quick = settings(max_examples=200, derandomize=True, database=None, deadline=None)


def table(text):
    return parse_table(text.encode(), "trap.csv")


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,2.25\n0,0.001\n2,4",
        "x, V\n-1.5, 2.25\n0, 1e-3\n2, 4\n",
        "Trap of 12 March, run 2\n2024-03-12\n\nx (a.u.)\tV (a.u.)\n-1.5\t2.25\n\n0\t.001\n\t\n+2\t4.\n",
        "# x V\n  -1.5D+00   2.25d0  # left\n % middle\n 0 1.0E-03\n! right\n2\t\t4",
        "sep=;\nx;V\n-1,5;2,25\n0;0,001\n2;4\n;\n",
        "-1,5\t2,25\n0\t1,0E-3\n2\t4",
        "-1,5 2,25\n0 0,001\n2 4",
        '"x","V"\n"-1,5","2,25"\n0,"0,001"\n2,4',
        ",x,V,\n,-1.5,2.25,\n,0,0.001,\n,,,\n,2,4,",
        "\N{MINUS SIGN}1.5\N{NO-BREAK SPACE}2.25\n0 1e\N{MINUS SIGN}3\n2 4",
        ",x,V\n0,-1.5,2.25\n1,0,0.001\n2,2,4",
        "x,V,note\n-1.5,2.25,left end\n0,0.001,\n2,4,right",
        "```\n-\N{FULLWIDTH DIGIT ONE}.5\t2.25\tleft end\n0\t0.001\tok\n2\t4\tok\n```",
        "3 points\nx V\n-1.5 2.25\n0 0.001\n2 4",
    ],
)
def test_layouts(text):
    assert table(text).columns.tolist() == ROWS


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    text = "# Größe \N{EN DASH} 5 µm\nx = 1\n"
    assert decode(text.replace("\n", end).encode(encoding), "job.toml").text == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no rows of numbers"),
        (b"x,V\n1,2\n", "at least 2 rows"),
        (b"1\n2\n3\n", "2 columns"),
        (b"0,1\n1,2,3\n2,3", "line 2: 3 columns"),
        (b"0,5,1,5\n1,2\n", "line 2.*decimal commas"),
        (b"0,1\n1\n2,3", "line 2: 1 column"),
        (b"0,1\n1,nan\n2,3", "line 2: expected a finite number, got 'nan'"),
        (b"0,nan\n1,1\n2,3", "line 1: expected a finite number"),
        (b"0,1O\n1,1\n2,3", "line 1: expected a finite number, got '1O'"),
        (b"0;1\n1;#N/A\n2;3", "line 2.*#N/A"),
        (b"0,1\n1,1e999", "line 2.*too large"),
        (b"0;1,5\n1;2.5", r"'1,5' \(line 1\) and '2.5' \(line 2\)"),
        (b"0\t1,000\n1\t2,500", "line 1: the ',' in '1,000' may mark decimals or thousands"),
        (b"500;0\n1.000;1", "line 2: the '.' in '1.000' may mark decimals or thousands"),
        (b"0,\n1,1\n2,3", "line 1: expected a finite number, got ''"),
        (b"x,V\n(2),(5)\n(1),1\n1,1\n2,3", r"line 2: expected a finite number, got '\(2\)'"),
        (b"x,V\nn/a,0\n1,1\n2,3", "line 2.*'n/a'"),
        (b"0,1\n#DIV/0!,1\n2,3", "line 2.*#DIV/0!"),
        (b"0;1.234,5\n1;2", "line 1.*thousands separators"),
        (b"0,1\n1,2\nTotal,3", "line 3.*'Total'"),
        (b"PK\x03\x04....", "spreadsheet"),
        (b"0,1\n1,\x02", "line 2 has the control character"),
        ("0,1\n1,2".encode("utf-16")[:-1], "not valid UTF-16"),
    ],
)
def test_what_is_faulty_or_ambiguous_gets_its_line_and_cause(data, message):
    with pytest.raises(hm.InputError, match=f"trap.csv.*{message}"):
        parse_table(data, "trap.csv")


def test_files(tmp_path):
    path = tmp_path / "trap.dat"
    with pytest.raises(hm.InputError, match="cannot read"):
        hm.read_table(path)
    np.savetxt(path, ROWS, header="x V")
    found = hm.read_table(path)
    assert (found.columns.tolist(), found.header, found.name) == (ROWS, ("x", "V"), "trap.dat")
    with open(path, "wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(hm.InputError, match="larger than the limit"):
        hm.read_table(path)


@quick
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=2, max_size=6),
    marks=st.sampled_from(
        [(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), ("\t", "."), ("  ", ".")]
    ),
    style=st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", '"{!r}"']),
    top=st.sampled_from(
        ["", "# made on 1.2.2024\n", "A title, with 1 comma\n\n", "x{0}V\n", "Title\nx [µm]{0}V\n"]
    ),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_saved_form_gives_the_same_numbers(rows, marks, style, top, end, encoding):
    separator, decimal = marks
    rows = [*rows, (0.5, 0.25)]  # shows that a comma is a decimal mark
    lines = [separator.join(style.format(value).replace(".", decimal) for value in row) for row in rows]
    data = (top.format(separator) + "\n".join(lines)).replace("\n", end).encode(encoding)
    np.testing.assert_array_equal(parse_table(data, "table").columns, rows)


@quick
@given(st.binary() | st.text('0123456789.,;\t -e"#x\n\n\n').map(str.encode))
def test_any_bytes_give_finite_numbers_or_an_input_error(data):
    with contextlib.suppress(hm.InputError):
        assert np.isfinite(LINE.evaluate(parse_table(data, "table"))).all()


def test_a_cubic_is_reproduced_whatever_the_order_of_rows_and_columns():
    x = np.array([1.2, 0.7, 0.5, -0.2, -0.6, -1, 0.5])
    expected = LINE.x.coordinates**3 + LINE.x.coordinates
    np.testing.assert_allclose(LINE.evaluate(hm.Table(np.c_[x, x**3 + x])), expected, atol=1e-14)
    swapped = hm.Table(np.c_[x**3 + x, x], header=("V(x)", "X / bohr"))
    np.testing.assert_allclose(LINE.evaluate(swapped), expected, atol=1e-14)


@pytest.mark.parametrize("shape", [(7, 6), (5, 6, 7)])
def test_tables_on_a_mesh(shape):
    grid = hm.Grid(*(hm.Axis(4 + k, -1, 1 + k) for k in range(len(shape))))
    mesh = [c.ravel() for c in np.meshgrid(*(np.linspace(-1, 3, n) for n in shape))]
    rows = np.random.default_rng(0).permutation(
        np.column_stack([*mesh, mesh[0] ** 3 - mesh[0] * mesh[-1] ** 2])
    )
    expected = grid.evaluate(f"x^3 - x*{grid.names[-1]}^2")
    np.testing.assert_allclose(grid.evaluate(hm.Table(rows)), expected, atol=1e-12)
    with pytest.raises(hm.InputError, match="a row for each point"):
        grid.evaluate(hm.Table(rows[1:]))


def test_a_pair_function_from_a_table():
    r = np.linspace(0, 2, 9)
    operator = hm.Hamiltonian(LINE, hm.Bosons(2), hm.Pair(hm.Table(np.c_[r, r**3]))).pairs[0, 0]
    x = LINE.x.coordinates
    np.testing.assert_allclose(operator.fields(np.eye(20), 0), np.abs(x[:, None] - x) ** 3, atol=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-0.9,1\n1,2", "covers x from -0.9 to 1, but is needed at x = -1"),
        ("-1,1\n0.8,2", "needed at x = 0.9"),
        ("-1,1\n0,2\n1,2\n0,3", "two different values at x = 0; for a step"),
        ("-1,1\n0,2\n0,3\n0,4\n1,2", "three rows at x = 0"),
        ("0,1\n0,2", "all its rows at x = 0"),
        ("-1,0,1,5\n1,0,2,5", "4 columns, but 2 are expected.*decimal commas"),
        ("0,1\n-1,5\n-0.3,5\n0.3,5\n1,5", r"first row \(0, 1\) is out of the order"),
        ("t,E\n-1,1\n1,2", "column 't' where x is expected"),
    ],
)
def test_a_table_must_fit_its_use(text, message):
    with pytest.raises(hm.InputError, match=f"species.bosons.potential: trap.csv.*{message}"):
        hm.Hamiltonian(LINE, hm.Bosons(1, table(text)))


def test_ends_that_were_rounded_still_cover_the_grid():
    grid = hm.Grid(hm.Axis(8, -np.pi, np.pi))
    np.testing.assert_allclose(grid.evaluate(table("-3.14159 -3.14159\n3.14159 3.14159")), grid.x.coordinates)


def test_a_spline_is_not_allowed_to_ring_beside_a_step():
    rows = np.array([[-1, 0], [0.02, 0], [0.03, 1], [0.5, 1], [1, 1]])
    hamiltonian = hm.Hamiltonian(LINE, hm.Bosons(1, hm.Table(rows, "step.csv")))
    np.testing.assert_allclose(hamiltonian.one_body[0].potential(0), LINE.x.coordinates > 0.025, atol=1e-15)
    assert "step.csv has a step between x = 0.02 and 0.03" in hamiltonian.warnings[0]
    assert not hm.Hamiltonian(LINE, hm.Bosons(1, hm.Table(rows, interpolation="linear"))).warnings


@pytest.mark.parametrize("rows", [6, 7, 12, 25, 200])
@pytest.mark.parametrize("function", [np.square, lambda x: np.sin(3 * x + 1), np.exp])
def test_a_coarse_table_of_a_smooth_function_keeps_its_spline(rows, function):
    x = np.linspace(-1, 1, rows)
    assert not hm.Hamiltonian(LINE, hm.Bosons(1, hm.Table(np.c_[x, function(x)]))).warnings


def test_a_guessed_encoding_is_owned_up_to_where_it_touches_more_than_a_comment():
    def warnings(top):
        found = parse_table(f"{top}\n-1,1\n1,2".encode("cp1251"), "trap.csv")
        return hm.Hamiltonian(LINE, hm.Bosons(1, found)).warnings

    assert "trap.csv is not UTF-8" in warnings("x,энергия")[0]
    assert not warnings("# энергия")
    with pytest.raises(hm.InputError, match=r"expected a finite number.*not UTF-8"):
        parse_table("-1,1\n0,\N{FULLWIDTH DIGIT ONE}\n1,2".encode("gbk"), "trap.csv")
