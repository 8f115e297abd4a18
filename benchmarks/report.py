"""A row of the benchmark table, and the table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """Two figures from one run. The ratio is theirs / ours."""

    work: str
    beside: str
    ours: float
    theirs: float
    unit: str
    target: str = ""
    note: str = ""


def print_table(rows: list[Row]) -> None:
    """Print the rows as Markdown."""
    print("| work | beside | ours | theirs | ratio | target | note |\n|---|---|---|---|---|---|---|")
    for row in rows:
        figures = f"{row.ours:.3g} {row.unit} | {row.theirs:.3g} {row.unit} | {row.theirs / row.ours:.3g}"
        print(f"| {row.work} | {row.beside} | {figures} | {row.target} | {row.note} |")
