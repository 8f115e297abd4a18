"""The error that bad input raises."""


class InputError(ValueError):
    """Input that cannot be used.

    Attributes:
        reason: what is wrong, and what was expected.
        key: the argument or job key at fault, such as ``species.atoms.orbitals``; may be empty.
    """

    def __init__(self, reason: str, key: str = "") -> None:
        super().__init__(reason, key)
        self.reason = reason
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason
