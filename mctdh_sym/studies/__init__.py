"""Studies that run one job many times: parameter scans and convergence checks."""

from mctdh_sym.studies.convergence import converge
from mctdh_sym.studies.scanning import scan

__all__ = ["converge", "scan"]
