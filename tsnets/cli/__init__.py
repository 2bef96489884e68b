"""The `tsnets` command. Importing it is light: each command loads torch and pandas only once it runs."""

from tsnets.cli.group import main

__all__ = ["main"]
