"""`python -m mctdh_sym` is the `mctdh-sym` command."""

from mctdh_sym.cli import main

if __name__ == "__main__":
    main()
