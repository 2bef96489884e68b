"""Options that make a command train in a moment."""

import io

import pandas as pd

QUICK = "--model mlp --hidden 8 --members 1 --steps 40"


def csv_of(result):
    return pd.read_csv(io.StringIO(result.stdout))
