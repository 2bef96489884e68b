"""Lets `python -m tsnets` stand for the `tsnets` command."""

from tsnets.cli import main

if __name__ == "__main__":
    main(prog_name="tsnets")
