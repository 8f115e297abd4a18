"""Job files as people save and type them mean the same as clean ones."""

import codecs
import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from job_samples import QUENCH, edited

from mctdh_sym.jobs import JobError, load_job, parse_job
from mctdh_sym.jobs.check import report
from mctdh_sym.jobs.document import read_document

CLEAN = "# caf\u00e9, 5 \u00b5m\n" + edited(QUENCH, "max = 6 }", "max = 6, periodic = false }")


def meaning(job):
    return report(job).rpartition("The job is valid")[0]


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.encode("cp850"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
    ],
    ids=["mark", "utf-16", "utf-16-be", "cp1252", "cp850", "crlf", "cr"],
)
def test_encodings_and_line_ends(tmp_path, data):
    (tmp_path / "job.toml").write_bytes(data)
    assert meaning(load_job(tmp_path / "job.toml")) == meaning(parse_job(CLEAN))


@pytest.mark.parametrize(
    "changes",
    [
        ("min = -6", "min = \u22126"),
        ("min = -6", "min = \u20136.", "g = 0.5", "g = .5"),
        ("1e-7", "1d-7", "g = 0.5", "g = 5.D\u221201"),
        ('"bosons"', "\u201cBosons\u201d", '"relax"', "\u2018RELAX\u2019"),
        ('"w^2*x^2/2"', '"w\u00b2*x**2/2\u201d', '"x^2"', "\u201ex^2\u201c"),
        ("false", "False"),
        ("false", ".FALSE."),
        ("[grid]", "[GRID]", "points", "Points", "x = {", "X = {", "set =", "Set ="),
        ('[[stage]]\nname = "run"', '[[Stage]]\nNAME = "run"'),
        ("[[interaction]]", "[Interaction]"),
        (" = ", "\u00a0=\u00a0", "[observables]", "\u200b[observables]"),
        ("w = 1", "w = '1'"),
        ('set = { w = "2*w" }', '[stage.set]\nw = "2*w"'),
    ],
)
def test_ways_of_typing(changes):
    assert meaning(parse_job(edited(CLEAN, *changes))) == meaning(parse_job(CLEAN))


def test_names_keep_their_case_and_may_be_greek():
    text = edited(CLEAN, "g = 0.5", 'g = "\u03c9*n"\n\u03c9 = 3\nn = 5', 'x2 = "x^2"', 'X = "x"\nx = "2*x"')
    job = parse_job(text)
    assert (job.parameters["g"], job.parameters["N"]) == (15, 2)
    assert list(job.stages[0].observables) == ["X", "x"]


def test_valid_toml_keeps_its_meaning():
    text = """a = "1d-3 # \u201cq\u201d \\" [" # it's = "1d-3
    b = '''\n1D3 '' {\n'''
    c.1d3 = [1_000, 0x1d3, 1e3, -0.0, 1979-05-27, [{ 1d3 = true }], # ]
       inf]
    [d."E.f"]
    'G' = \"\"\"x\\\"\"\"\"
    """
    document, lines = read_document(text)
    assert document == tomllib.loads(text)
    assert (lines["c", "1d3", 5, 0, "1d3"], lines["d", "e.f", "g"]) == (5, 8)


VALUES = re.split(
    r"[|]", '0|-1|nan|1e999|true|[]|{}|""|"N"|"1/x"|[[1]]|[1, 2]|{ file = 1 }|{ max = 2 }|1979-05-27'
)
WORDS = ["stage", "species", "task", "set", "orbitals", "9" * 30]
PIECES = st.sampled_from([*"[]{}=,.\"'#\n-", "[[", "", *VALUES, *WORDS])
TOKENS = re.findall(r'"[^"]*"|\{[^}]*\}|[\w.-]+|.', CLEAN, re.DOTALL)
PLACES = st.sampled_from([k for k, token in enumerate(TOKENS) if token.strip()])


@settings(max_examples=300, derandomize=True, database=None, deadline=None)
@given(st.dictionaries(PLACES, PIECES, min_size=1, max_size=3))
def test_a_damaged_job_is_read_whole_or_refused_with_a_reason(damage):
    text = "".join(damage.get(k, token) for k, token in enumerate(TOKENS))
    try:
        job = parse_job(text)
    except JobError as error:
        assert all(fault.reason and fault.line <= text.count("\n") + 1 for fault in error.faults)
        assert "object at" not in str(error)
    else:
        assert len(job.stages) == len(read_document(text)[0]["stage"])


@pytest.mark.parametrize(
    ("word", "encoding"), [("атомы", "cp1251"), ("原子", "gbk"), ("원자", "cp949"), ("größe", "cp1252")]
)
def test_a_guessed_encoding_is_owned_up_to_where_it_touches_more_than_a_comment(tmp_path, word, encoding):
    def warnings(text, encoding=encoding):
        (tmp_path / "job.toml").write_bytes(text.encode(encoding))
        return load_job(tmp_path / "job.toml").warnings

    named = edited(QUENCH, 'name = "run"', f'name = "#{word}"')
    line = named[: named.index(word)].count("\n") + 1
    assert re.search(f"job.toml is not UTF-8.*line {line} .*save it as UTF-8", warnings(named)[0])
    assert not warnings(named, "utf-8") and not warnings(f"# {word}\n{QUENCH}  # {word}")
    with pytest.raises(JobError, match=r"cannot read.*not UTF-8"):
        warnings(edited(QUENCH, '"w^2*x^2/2"', f'{{ file = "{word}.csv" }}'))
