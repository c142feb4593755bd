"""The public PPACT file, reshaped to one row for each person."""

from __future__ import annotations

import os

import pandas as pd

from gceformula._errors import DataError, listing

# name: (the file's column, the month)
_COLUMNS = {
    "pcp": ("CLUST", 0),
    "arm": ("INTERVENTION", 0),
    "pegs": ("PEGS", 12),
    "rmdq": ("RM_SCORE", 12),
    "sat_primary": ("satisfied_primary", 6),
    "sat_pain": ("satisfied_pain", 6),
    "female": ("FEMALE", 0),
    "age": ("AGE", 0),
    "comorbid": ("comorbid", 0),
    "dep_anx": ("Dep_OR_Anx", 0),
    "pain_count": ("pain_count", 0),
    "mme": ("BL_avg_daily", 0),
    "benzo": ("BL_benzo_flag", 0),
    "pegs_0": ("PEGS", 0),
    "sat_0": ("satisfied_primary", 0),
}
_NOT_IN_PAPER = 100699
_REMEDY = "Download ppact_public_bpi_062623.sas7bdat from github.com/PainResearch/PPACT."


def read_ppact(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the PPACT trial (DeBar et al. 2022) from its public SAS file.

    Parameters
    ----------
    path : path
        ``ppact_public_bpi_062623.sas7bdat``, downloaded from github.com/PainResearch/PPACT.

    Returns
    -------
    DataFrame
        One row for each of the 850 people: ``sid``, the cluster ``pcp`` and ``arm``; ``pegs``
        and ``rmdq`` at 12 months (lower is better); ``sat_primary`` and ``sat_pain`` at 6
        months; and the paper's nine baseline covariates. ``in_paper`` marks the 560 rows that
        give the paper's win ratios: the complete cases, less participant 100699.

    Examples
    --------
    >>> import gceformula as gf
    >>> ppact = gf.datasets.read_ppact("ppact_public_bpi_062623.sas7bdat")  # doctest: +SKIP
    """
    try:
        visits = pd.read_sas(os.fspath(path), format="sas7bdat")
    except Exception as error:
        raise DataError(f"Cannot read {str(path)!r} as a SAS file: {error}. {_REMEDY}") from error
    needed = ["SID", "TIMEPOINT", *(column for column, _ in _COLUMNS.values())]
    if absent := [column for column in dict.fromkeys(needed) if column not in visits]:
        raise DataError(f"{str(path)!r} lacks the columns {listing(absent)}. {_REMEDY}")
    if visits.duplicated(["SID", "TIMEPOINT"]).any():
        raise DataError(f"{str(path)!r} repeats a person's visit. {_REMEDY}")
    visits = visits.set_index("SID")
    people = pd.DataFrame(
        {
            name: visits.loc[visits["TIMEPOINT"] == month, column]
            for name, (column, month) in _COLUMNS.items()
        }
    )
    people["in_paper"] = people.notna().all(axis=1) & (people.index != _NOT_IN_PAPER)
    people = people.rename_axis("sid").sort_index().reset_index()
    whole = [name for name in people if (people[name].astype(float) % 1 == 0).all()]
    return people.astype(dict.fromkeys(whole, "int64"))
