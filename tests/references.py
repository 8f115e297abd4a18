"""The values in data/references.toml."""

import tomllib
from pathlib import Path

REFERENCES = tomllib.loads((Path(__file__).parent.parent / "data" / "references.toml").read_text())
