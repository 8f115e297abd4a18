import csv

import numpy as np
import pytest

from hamiltonians.errors import InputError
from mctdh_sym.export import original_text, write_csv


def read(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.reader(stream))


def test_names_stay_text_and_can_be_read_back(tmp_path):
    names = ["=1+1", "-x", " @a", "'quoted", 'a,"b"\nc', "Ψ²", "plain"]
    write_csv(tmp_path / "t.csv", names, [names])
    for row in read(tmp_path / "t.csv"):
        assert [cell[0] for cell in row[:4]] == ["'"] * 4
        assert [original_text(cell) for cell in row] == names


def test_numbers_keep_every_digit(tmp_path):
    write_csv(tmp_path / "t.csv", "abcd", [[np.float64(-1 / 3), np.int64(-7), None, True]])
    row = read(tmp_path / "t.csv")[1]
    assert float(row[0]) == -1 / 3
    assert row[1:] == ["-7", "", "true"]


def test_a_failure_leaves_the_old_file(tmp_path):
    def rows():
        yield [2]
        raise OSError(28, "No space left on device")

    write_csv(tmp_path / "t.csv", ["a"], [[1]])
    with pytest.raises(OSError, match=r"No space left.*t\.csv"):
        write_csv(tmp_path / "t.csv", ["a"], rows())
    assert read(tmp_path / "t.csv") == [["a"], ["1"]]
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere.*cannot be written"):
        write_csv(tmp_path / "nowhere" / "t.csv", ["a"], [])


def test_a_folder_is_not_replaced(tmp_path):
    (tmp_path / "t.csv").mkdir()
    with pytest.raises(InputError, match="this is a folder"):
        write_csv(tmp_path / "t.csv", ["a"], [])
