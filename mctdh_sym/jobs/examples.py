"""The jobs that come with the package."""

from importlib.resources import files

from hamiltonians.errors import InputError, suggestion

_FOLDER = files("mctdh_sym.jobs") / "bundled"


def names() -> list[str]:
    """The bundled jobs, in alphabetical order."""
    return sorted(
        entry.name.removesuffix(".toml") for entry in _FOLDER.iterdir() if entry.name.endswith(".toml")
    )


def text(name: str) -> str:
    """The TOML text of a bundled job. Its first line is a comment that says what it is."""
    wanted = name.lower().removesuffix(".toml")
    if wanted not in names():
        raise InputError(f"there is no example {name!r}; {suggestion(wanted, names())}")
    return (_FOLDER / f"{wanted}.toml").read_text(encoding="utf-8")
