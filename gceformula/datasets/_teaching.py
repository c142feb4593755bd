"""The bundled trials. They use ``RandomState``, whose stream NumPy promises never to change."""

from __future__ import annotations

import numpy as np
import pandas as pd


def load_pain_trial() -> pd.DataFrame:
    """A simulated trial of therapy for chronic pain. No row is a real person.

    It is shaped like PPACT: 100 primary care providers, half of them randomized to the therapy,
    with 2 to 14 patients each. The therapy helps more in larger practices, so cluster size is
    informative. The seed is fixed.

    Returns
    -------
    DataFrame
        ``pcp`` is the cluster, and ``arm`` is ``"therapy"`` or ``"usual care"``. ``age``,
        ``sex``, ``pain_0`` and ``rmdq_0`` are baseline values. ``pain_12`` (0 to 10) and
        ``rmdq_12`` (0 to 24) are scores at 12 months, on which lower is better. ``pain`` and
        ``rmdq`` are their improvements since baseline and ``sat`` is satisfaction from 1 to 5,
        on all of which higher is better.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.datasets.load_pain_trial()["pcp"].nunique()
    100
    """
    rng = np.random.RandomState(1)
    size, treated = rng.randint(2, 15, 100), rng.permutation(100) < 50
    pcp = np.repeat(np.arange(100), size)
    n = len(pcp)
    age = rng.normal(60, 12, n).clip(22, 90).round()
    female = rng.rand(n) < 0.65
    severity = rng.normal(0, 0.4, 100)[pcp] + rng.normal(0, 0.9, n)
    pain_0 = (6.5 + 1.6 * severity).clip(1, 10).round(1)
    rmdq_0 = (15 + 3 * severity + rng.normal(0, 3, n)).clip(0, 24).round()
    benefit = (treated * 0.07 * size + rng.normal(0, 0.3, 100))[pcp] + rng.normal(0, 0.8, n)
    benefit += 0.02 * (60 - age) - 0.2 * female
    pain_12 = (1.6 + 0.7 * pain_0 - benefit + rng.normal(0, 0.8, n)).clip(0, 10).round(1)
    rmdq_12 = (2.5 + 0.8 * rmdq_0 - 1.5 * benefit + rng.normal(0, 2.2, n)).clip(0, 24).round()
    sat = (3.5 + 0.4 * benefit + rng.normal(0, 1, n)).clip(1, 5).round()
    frame = pd.DataFrame(
        {
            "pcp": pcp + 1,
            "arm": np.where(treated[pcp], "therapy", "usual care"),
            "age": age.astype(int),
            "sex": np.where(female, "F", "M"),
            "pain_0": pain_0,
            "rmdq_0": rmdq_0.astype(int),
            "pain_12": pain_12,
            "rmdq_12": rmdq_12.astype(int),
            "pain": (pain_0 - pain_12).round(1),
            "rmdq": (rmdq_0 - rmdq_12).astype(int),
            "sat": sat.astype(int),
        }
    )
    frame.attrs["source"] = "Simulated by gceformula. No row is a real person."
    return frame


def load_size_trial() -> pd.DataFrame:
    """A simulated trial whose two estimands point in opposite directions.

    A programme helps in 64 small clinics and harms in 16 large ones. Half of each kind are
    randomized to it. The seed is fixed, and no row is a real person.

    Returns
    -------
    DataFrame
        ``clinic``, ``arm`` (``"programme"`` or ``"control"``), ``patients`` (the clinic's size)
        and ``score``, on which higher is better.

    Examples
    --------
    >>> import gceformula as gf
    >>> gf.datasets.load_size_trial()["clinic"].nunique()
    80
    """
    rng = np.random.RandomState(1)
    large = np.arange(80) >= 64
    size = np.where(large, rng.randint(60, 101, 80), rng.randint(4, 9, 80))
    treated = np.concatenate([rng.permutation(64) < 32, rng.permutation(16) < 8])
    clinic = np.repeat(np.arange(80), size)
    mean = 50 + treated * np.where(large, -8, 8) + rng.normal(0, 2, 80)
    frame = pd.DataFrame(
        {
            "clinic": clinic + 1,
            "arm": np.where(treated[clinic], "programme", "control"),
            "patients": size[clinic],
            "score": (mean[clinic] + rng.normal(0, 10, len(clinic))).round().astype(int),
        }
    )
    frame.attrs["source"] = "Simulated by gceformula. No row is a real person."
    return frame
