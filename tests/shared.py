"""Data and exact answers that may not be redistributed, and so may be absent."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(os.environ.get("SKBVS_SHARED", Path(__file__).parents[2] / "shared"))


def _path(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in ../shared or $SKBVS_SHARED")
    return SHARED / name


def read_table(name):
    return pd.read_csv(_path(name))


def read_regression(name):
    table = read_table(f"data/{name}.csv")
    return table.iloc[:, 1:], table.iloc[:, 0]


def read_json(name):
    return json.loads(_path(name).read_text())
