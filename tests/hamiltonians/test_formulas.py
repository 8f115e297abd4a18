"""The formula parser, against Python's own arithmetic."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hamiltonians as hm
from hamiltonians.formulas.formula import number

GRID = hm.Grid(hm.Axis(8, -1.9, 2.3))
quick = settings(max_examples=200, derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^3^2", 512),
        ("2**-x", 0.125),
        ("1/2*x", 1.5),
        ("12/x/2", 2),
        ("1 - x - 2 + 4 - x", -3),
        ("-2^2 + - -x", -1),
        ("\N{MINUS SIGN}x \N{MULTIPLICATION SIGN} \N{GREEK SMALL LETTER PI}", -3 * math.pi),
        ("2\N{MIDDLE DOT}x\N{SUPERSCRIPT TWO}\N{NO-BREAK SPACE}+ 10⁻¹", 18.1),
        ("1e\N{MINUS SIGN}2 + \N{SQUARE ROOT}(x + 1)", 2.01),
        ("1d-3 + 2.D0 + .5E1 + 1_000 + 007", 1014.001),
        ("np.exp(1) - numpy.e + math.pi - PI", 0),
        ("SIN(x)^2 + Cos(x)^2 + ln(e) + np.arctan2(0, 1)", 2),
        ("ω*x\n + gamma", 6.5),
        ("(x > 2) + (x <= 2) - (x == 3) - (x != 3)", 0),
        ("1 < x < 2", 0),
        ("x > 1 and not x > 4 or x < 0", 1),
        ("(x > 1) & (x > 4) | (x \N{GREATER-THAN OR EQUAL TO} 3)", 1),
        ("max(x,0) + min(x, 1, 2) + max(0,5) + clip(x, 0, 2)", 11),
        ("where(x > 0, 1, 1/0) + where(x > 5, sqrt(-x), 2)", 3),
        ("mod(-x, 2) + ceil(x/2) + heaviside(x - 3) + hypot(x, 4)", 8.5),
        ("tan(x) + sech(x) + erf(x)", math.tan(3) + 1 / math.cosh(3) + math.erf(3)),
        ("+".join(["x"] * 4000), 12_000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_people_type(text, expected):
    assert hm.Formula(text, {"ω": 2, "gamma": 0.5})(x=3) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "empty"),
        ("2x", "operator is missing between '2' and 'x'"),
        ("2\N{GREEK SMALL LETTER PI}", "operator is missing"),
        ("omega(x + 1)", "operator is missing"),
        ("1.2.3", "operator is missing"),
        ("1 000", "operator is missing"),
        ("0,5*x", "decimals with a point"),
        ("exp(-0,5*x)", "decimals with a point"),
        ("max(x, 0,5)", "ambiguous"),
        ("sin2_pulse(t, 0,5, 1, 10)", "ambiguous"),
        ("omgea*x", "did you mean 'omega'"),
        ("T", "did you mean 't'"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("sin x", r"write sin\(...\)"),
        ("sin(x, y)", "takes 1 argument, got 2"),
        ("gaussian_pulse(1, 2, 3)", r"5 to 6 arguments \(t, amplitude"),
        ("(x + 1", r"ends where '\)' should follow"),
        ("x + 1)", r"unexpected '\)'.*character 6"),
        ("x = 1", "write =="),
        ("|x|", r"write abs\(x\)"),
        ("1 if x > 0 else 2", "where"),
        ("x.real", "unknown name 'x.real'"),
        ("open('file')", "unknown function 'open'"),
        ("max(i, 1)", "complex"),
        ("x" + " + x" * 3000, "limit is 10000"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x" + "^x" * 2000, "nested"),
        ("x" + "*x" * 2000, "too many factors"),
        ("tan(" * 30 + "x" + ")" * 30, "too deeply nested"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_wrong_or_ambiguous_gets_its_cause(text, message):
    with pytest.raises(hm.InputError, match=message):
        hm.Formula(text, {"omega": 1})


def test_numbers():
    assert number("-pi/n", {"n": 2}) == -math.pi / 2
    for text, message in (
        ("9^9^9", "not finite"),
        ("1/0", "not finite"),
        ("2*i", "complex"),
        ("t", "no meaning"),
    ):
        with pytest.raises(hm.InputError, match=message):
            number(text)


def test_variables_and_parameters():
    assert hm.Formula("a*x + t", {"a": 1, "b": 2}).variables == {"x", "t"}
    assert hm.Formula("e*i", {"e": 2, "i": 3})() == 6
    assert GRID.evaluate(hm.Formula("r*x1", {"r": 2, "x1": 3}))[0] == 6
    with pytest.raises(hm.InputError, match="both a variable and a parameter"):
        GRID.evaluate(hm.Formula("x*t", {"t": 1}))


def _combined(parts):
    """Texts in the part of the language that Python shares, with no more brackets than chance gives."""
    templates = [
        "{} + {}", "{} - {}", "{}*{}", "{}/(2 + cos({}))", "-{}*{}", "({} + {})", "({} - {})", "({}*{})**2",
        "sin({})*{}", "tanh({} - {})", "abs({})/4 - {}", "1.5**-cos({})/3*{}", "where(t < 0.6, {}, {})",
    ]  # fmt: skip
    return st.builds(str.format, st.sampled_from(templates), parts, parts)


@quick
@given(st.recursive(st.sampled_from(["x", "t", "2", "0.25", "3e-1", "x**2", "pi"]), _combined, max_leaves=10))
def test_random_formulas_agree_with_python_also_once_separated_and_printed(text):
    hamiltonian = hm.Hamiltonian(GRID, hm.Bosons(1, text.replace("**", "^")))
    printed = hamiltonian.describe().split("potential ")[1]
    for t in (0.3, 1.1):
        expected = eval(text, {**vars(np), "x": GRID.x.coordinates, "t": t}) + np.zeros(8)
        for found in (
            GRID.evaluate(text, t),
            hamiltonian.one_body[0].potential(t),
            GRID.evaluate(printed, t),
        ):
            np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


@quick
@given(
    st.lists(
        st.sampled_from([*"xti1.,e()+-*/^<=!& ²", "sin(", "max(", "floor(", "where(", "1j", "not "])
        | st.characters()
    )
)
def test_any_text_gives_finite_values_or_an_input_error(pieces):
    with contextlib.suppress(hm.InputError):
        assert np.isfinite(GRID.evaluate("".join(pieces))).all()
