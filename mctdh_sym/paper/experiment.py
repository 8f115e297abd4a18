"""What an experiment consists of, and the look that the figures share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

# Columns of one length, by name.
Table = dict[str, np.ndarray]

# Okabe and Ito's colours, which stay distinct under colour blindness; markers tell them apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
MARKERS = ("o", "s", "^", "D")


@dataclass(frozen=True)
class Findings:
    """The data of an experiment, by file name without the suffix, and a sentence on what they show."""

    tables: dict[str, Table]
    summary: str


@dataclass(frozen=True)
class Experiment:
    """One figure of the paper.

    Attributes:
        tables: the names of the tables that `compute` gives.
        compute: runs the experiment.
        draw: draws the tables on an empty figure.
    """

    tables: tuple[str, ...]
    compute: Callable[[], Findings]
    draw: Callable[[dict[str, Table], Figure], None]


def table_of(rows: list[dict[str, float]]) -> Table:
    """Turn rows into columns."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
