"""The FCIDUMP format of Knowles and Handy: a Fortran namelist, then one integral (ij|kl) a line."""

import io
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hamiltonians.errors import InputError
from hamiltonians.molecules.repulsion import pair_index
from hamiltonians.text import decode, plain_signs

_HEADER = re.compile(r"^[ \t]*[&$]FCI\b(.*?)(?:[&$]END\b|/)", re.IGNORECASE | re.DOTALL | re.MULTILINE)
_COMMENT = re.compile(r"[!#].*")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}\b)")  # Fortran drops the letter from 1.0E-100
_SAME = 1e-7  # of the largest integral: two copies of one differ by less, even after a poor transformation
_RESTRICTED = "write the integrals of restricted orbitals (RHF, ROHF or CASSCF)"
_REAL = "only real orbitals without spin-orbit coupling are supported"


@dataclass(frozen=True, eq=False)
class Fcidump:
    """The contents of a file.

    Attributes:
        spin: MS2, the excess of spin up, if the file states a possible one.
        constant: the energy of the nuclei and of any frozen core.
        pairs, values: the two `pair_index` of each two-electron integral, the larger first, and its value.
    """

    electrons: int
    spin: int | None
    constant: float
    one_body: np.ndarray
    pairs: tuple[np.ndarray, np.ndarray]
    values: np.ndarray

    @cached_property
    def repulsion(self) -> np.ndarray:
        """(ij|kl), as a matrix over the pairs i >= j and k >= l."""
        count = len(self.one_body) * (len(self.one_body) + 1) // 2
        matrix = np.zeros((count, count))
        matrix[self.pairs] = matrix[self.pairs[::-1]] = self.values
        return matrix


def parse_fcidump(data: bytes, name: str) -> Fcidump:
    """Read the contents of the file `name`, or raise an `InputError` that says what is wrong with it."""
    text = _COMMENT.sub("", plain_signs(decode(data, name).text))
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"{name}: {error.reason}") from None


def _parse(text: str) -> Fcidump:
    header = _HEADER.search(text)
    if header is None:
        raise InputError("has no complete FCIDUMP header, which runs from &FCI to &END or /")
    size, electrons, spin = _counts(header[1])
    body, first_line = text[header.end() :], text.count("\n", 0, header.end()) + 1
    table = _table(body, first_line)

    def refuse(faulty: np.ndarray, reason: str) -> None:
        if faulty.any():
            lines = [number for number, line in enumerate(body.split("\n"), first_line) if line.strip()]
            raise InputError(f"line {lines[faulty.argmax()]} {reason}")

    values, indices = table[:, 0], table[:, 1:]
    refuse(~np.isfinite(values), "has a value that is not finite")
    within = (indices >= 0) & (indices <= size) & (indices == indices.round())
    refuse(~within.all(axis=1), f"has an index that is not a whole number from 0 to NORB = {size}")
    i, j, k, l = indices.T.astype(np.int64) - 1
    used = (indices > 0).sum(axis=1)  # with 1 it is an orbital energy, which is not needed
    misplaced = ((indices[:, 1:] > 0) & (indices[:, :-1] == 0)).any(axis=1) | (used == 3)
    refuse(misplaced, "is none of `i j k l`, `i j 0 0`, `i 0 0 0` and `0 0 0 0`; orbitals count from 1")
    constant, one, two = used == 0, used == 2, used == 4
    refuse(
        constant & (constant.cumsum() > 1),
        f"is a second `0 0 0 0`, as between the blocks of an unrestricted file; {_RESTRICTED}",
    )
    if not constant.any():
        raise InputError("is cut short: it lacks the closing line `energy 0 0 0 0` of the nuclear repulsion")
    if not one.any():
        raise InputError("has no one-electron integrals `value i j 0 0`; it may be cut short")
    if (present := len(np.union1d(i[one | two], j[one | two]))) < size:
        raise InputError(f"has integrals of only {present} orbitals, but NORB = {size}")
    left, right = pair_index(i, j), np.where(two, pair_index(k, l), -1)
    high, low = np.maximum(left, right), np.minimum(left, right)
    _, first, place = np.unique(pair_index(high + 1, low + 1), return_index=True, return_inverse=True)
    scale = np.abs(values[one | two]).max()
    refuse(
        (one | two) & (np.abs(values - values[first[place]]) > _SAME * scale),
        "contradicts an earlier one: real orbitals have (ij|kl) = (ji|kl) = (kl|ij), in chemists' notation",
    )
    one_body = np.zeros((size, size))
    one_body[i[one], j[one]] = values[one]
    one_body = np.tril(np.where(one_body, one_body, one_body.T))
    one_body += np.tril(one_body, -1).T
    return Fcidump(electrons, spin, float(values[constant][0]), one_body, (high[two], low[two]), values[two])


def _counts(header: str) -> tuple[int, int, int | None]:
    """NORB, NELEC and MS2. The symmetry labels are not needed."""
    _, *words = re.split(r"([A-Z]\w*)\s*=", header.upper())
    entries = {key: value.strip(", \t\n") for key, value in zip(words[::2], words[1::2], strict=True)}

    def is_on(*keys: str) -> bool:
        return any(re.match(r"\.?T|[1-9]", entries.get(key, "")) for key in keys)

    def whole(key: str) -> int:
        if not re.fullmatch(r"[+-]?\d{1,9}", entries.get(key, "")):
            found = repr(entries[key][:20]) if key in entries else "none"
            raise InputError(f"the header needs a whole number {key}, and has {found}")
        return int(entries[key])

    if is_on("UHF", "IUHF"):
        raise InputError(f"is unrestricted, with other orbitals for each spin; {_RESTRICTED}")
    if is_on("TREL", "COMPLEX", "IGENERAL"):
        raise InputError(f"is complex or relativistic; {_REAL}")
    size, electrons = whole("NORB"), whole("NELEC")
    if not 0 < electrons <= 2 * size:
        raise InputError(f"NELEC = {electrons} electrons do not fit NORB = {size} orbitals")
    spin = whole("MS2") if "MS2" in entries else None
    # PySCF writes MS2 = 0 by default, also for an odd number of electrons.
    return size, electrons, None if spin is None or (electrons - spin) % 2 else spin


def _table(body: str, first_line: int) -> np.ndarray:
    """A row of five numbers for each line that is not empty."""
    if not body.strip():
        raise InputError("is cut short: it has no integrals")
    body = body.replace("D", "E").replace("d", "e")
    try:
        table = np.loadtxt(io.StringIO(body), ndmin=2)
        if table.shape[1] == 5:
            return table
    except ValueError:
        pass
    lines = enumerate(body.split("\n"), first_line)  # slowly, to mend a line or to name it
    return np.array([_row(line, number) for number, line in lines if line.strip()])


def _row(line: str, number: int) -> list[float]:
    words = _BARE_EXPONENT.sub("E", line).replace(",", " ").split()
    if "(" in line or (len(words) == 6 and "." in words[1]):
        raise InputError(f"line {number} has a complex value; {_REAL}")
    try:
        if len(words) == 5:
            return [float(word) for word in words]
    except ValueError:
        pass
    cause = "; the file may be cut short" * (len(words) < 5)
    raise InputError(f"line {number} is not a value and four indices: {line.strip()[:60]!r}{cause}")
