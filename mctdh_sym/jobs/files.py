"""Reading a job and the tables that it names."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from hamiltonians import Molecule
from hamiltonians.errors import InputError
from hamiltonians.tables.table import Table, parse_table
from mctdh_sym.jobs import limits


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's contents. No more is read than it takes to see that the file is past the limit."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        hint = "" if str(path).isprintable() else "; write a path with / or in single quotes"
        raise InputError(f"cannot read {str(path)!r}: {reason}{hint}") from error
    if len(data) > limit:
        raise InputError(f"{str(path)!r} is too large: the limit is {limit // 10**6} MB")
    return data


def beside(folder: Path, name: str) -> Path:
    """The file that a job in `folder` means. Either kind of slash separates folders, on any system."""
    try:
        return folder / Path(name.replace("\\", "/")).expanduser()
    except RuntimeError:  # a name that only looks like a home folder
        return folder / name


class Tables:
    """The tables of one job: those in `stored`, and files relative to `folder` where there is one.

    Attributes:
        contents: the bytes of each table that was asked for.
    """

    def __init__(self, stored: Mapping[str, bytes], folder: Path | None) -> None:
        self._stored, self.folder = stored, folder
        self._tables: dict[tuple[str, str], Table] = {}
        self._molecules: dict[str, Molecule] = {}
        self.contents: dict[str, bytes] = {}

    def get(self, name: str, interpolation: str) -> Table:
        if name not in self.contents:
            self.contents[name] = self._read(name, limits.TABLE_BYTES)
            if (
                sum(len(self.contents[key]) for key in self.contents.keys() - self._molecules)
                > limits.TABLE_BYTES
            ):
                del self.contents[name]
                raise InputError(
                    f"the job's tables together pass the limit of {limits.TABLE_BYTES // 10**6} MB"
                )
        if (name, interpolation) not in self._tables:
            self._tables[name, interpolation] = parse_table(self.contents[name], name, interpolation)
        return self._tables[name, interpolation]

    def molecule(self, name: str) -> Molecule:
        """That of an FCIDUMP file, which is kept as a table is."""
        if name not in self._molecules:
            data = self._read(name, limits.INTEGRAL_BYTES)
            self._molecules[name], self.contents[name] = Molecule._from_bytes(data, name), data
        return self._molecules[name]

    def _read(self, name: str, limit: int) -> bytes:
        if name in self._stored:
            return bytes(self._stored[name])
        if self.folder is None:
            raise InputError(f"the table {name!r} was not given with the job's text")
        return read_bytes(beside(self.folder, name), limit)
