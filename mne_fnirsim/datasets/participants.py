"""A study's participants table, and what each row asks for."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..anatomy import Population
from ..io.tables import is_missing, read_table, to_numbers
from ..utils.checks import check_count, listed

#: The arguments of ``simulate`` that may be a function of a row.
_BY_ROW = ("activations", "networks", "model", "head", "events")


def read_participants(given: Any) -> pd.DataFrame:
    """Give a table whose first column is ``participant_id``, such as ``sub-01``."""
    if isinstance(given, str | os.PathLike):
        table = read_table(Path(given).expanduser(), ["participant_id"])
        table = table.drop(columns="", errors="ignore").apply(_typed)
    elif isinstance(given, pd.DataFrame | Mapping | list):
        table = pd.DataFrame(given)
    else:
        table = pd.DataFrame(index=range(check_count(given, "n_subjects")))
    if not len(table):
        raise ValueError(
            "The participants table has no row. Give one for each subject."
        )
    table = table.reset_index(drop=table.index.name != "participant_id")
    numbered = [f"{i + 1:02d}" for i in range(len(table))]
    names = [str(x).removeprefix("sub-") for x in table.get("participant_id", numbered)]
    wrong = [not re.fullmatch("(?!nan$|None$)[A-Za-z0-9]+", name) for name in names]
    wrong = np.array(wrong) | pd.Series(names).str.casefold().duplicated().to_numpy()
    if wrong.any():
        raise ValueError(
            f"Each participant_id is letters and digits, and stands once, unlike "
            f"{listed(names, wrong)}. Correct it, or leave the column out."
        )
    table = table.drop(columns="participant_id", errors="ignore")
    table.insert(0, "participant_id", [f"sub-{name}" for name in names])
    return table


def _typed(column: pd.Series) -> pd.Series:
    """Turn a column of text into numbers, if all that it holds are such."""
    column = column.mask(column.map(is_missing))
    if column.name == "participant_id":
        return column
    try:
        numbers = pd.Series(to_numbers(column, "", ""), column.index)
        whole = column.astype(str).str.fullmatch(r"[+-]?\d+").all()
        return pd.to_numeric(column) if whole else numbers
    except ValueError:
        return column


def options_of(row: pd.Series, options: dict[str, Any]) -> dict[str, Any]:
    """Give a subject's arguments, which are ``options`` itself if none differs."""
    own = {k: v(row) for k, v in options.items() if k in _BY_ROW and callable(v)}
    head = options.get("head")
    if isinstance(head, Population) and pd.notna(row.get("age")):
        own["head"] = replace(head, age=row["age"])
    return options | own if own else options
