"""The bundled heart-failure trial. It uses ``RandomState``, whose stream never changes."""

from __future__ import annotations

import numpy as np
import pandas as pd

_REGIONS = np.array(["north", "east", "south", "west"])
_SITES_PER_REGION = 10
_MOST_ADMISSIONS = 40  # more than anyone has time for
_VISIT = 24  # months


def load_heart_trial() -> pd.DataFrame:
    """A simulated trial of nurse-led care for heart failure, with a row for each event.

    Forty sites in four regions are randomized, five to each arm within a region. Nurse-led care
    cuts the rate of admissions by 45% and that of death by only 5%. Deaths decide more pairs as
    time passes, so the win ratio falls with longer follow-up. People enter over a year, and are
    followed for 24 to 36 months unless they die or drop out. Dropout is commoner under usual
    care, and with a low ejection fraction. The seed is fixed, and no row is a real person.

    Returns
    -------
    DataFrame
        ``id`` is the person, ``site`` the cluster and ``region`` its block. ``arm`` is
        ``"nurse-led"`` or ``"usual care"``. ``age``, ``sex``, ``ef`` (the ejection fraction, in
        percent) and ``qol_0`` are baseline values. ``qol_24`` is quality of life at 24 months,
        from 0 to 100 with higher better. It is missing for those who had died or dropped out,
        and for some others, more often with a low ``qol_0``. ``time`` is in months, and
        ``status`` is 1 for an admission, 2 for death and 0 for the end of follow-up alive.

    See Also
    --------
    gceformula.from_events : Gives a row for each person.

    Examples
    --------
    >>> import gceformula as gf
    >>> long = gf.datasets.load_heart_trial()
    >>> long["site"].nunique()
    40
    """
    rng = np.random.RandomState(1)
    half = _SITES_PER_REGION // 2
    allocated = np.concatenate([rng.permutation(_SITES_PER_REGION) < half for _ in _REGIONS])
    site = np.repeat(np.arange(len(allocated)), rng.randint(15, 46, len(allocated)))
    n, treated, region = len(site), allocated[site], site // _SITES_PER_REGION
    age = rng.normal(70, 10, n).clip(35, 95).round()
    female = rng.rand(n) < 0.4
    ef = rng.normal(30, 7, n).clip(10, 45).round()
    weakness = (30 - ef) / 7
    # One log rate ratio drives both death and admissions, so that they go together.
    risk = 0.4 * weakness + 0.02 * (age - 70) + np.array([-0.2, 0, 0.2, 0])[region]
    risk += rng.normal(0, 0.15, len(allocated))[site] + rng.normal(0, 0.4, n)
    qol_0 = (58 - 12 * risk + rng.normal(0, 14, n)).clip(0, 100).round()

    death = rng.exponential(1 / (0.014 * np.exp(risk) * np.where(treated, 0.95, 1)))
    dropout = rng.exponential(1 / (np.where(treated, 0.005, 0.014) * np.exp(0.6 * weakness)))
    last_contact = np.minimum(dropout, rng.uniform(_VISIT, 36, n))
    end = np.minimum(death, last_contact)
    rate = 0.07 * np.exp(risk) * np.where(treated, 0.55, 1)
    admissions = rng.exponential(1, (n, _MOST_ADMISSIONS)).cumsum(axis=1) / rate[:, None]
    qol_24 = 22 + 0.6 * qol_0 - 6 * risk + 4 * treated + rng.normal(0, 12, n)
    answered = (end >= _VISIT) & (rng.rand(n) < 1 / (1 + np.exp(-2 - 0.04 * (qol_0 - 58))))

    people = pd.DataFrame(
        {
            "id": np.arange(n) + 1,
            "site": site + 1,
            "region": _REGIONS[region],
            "arm": np.where(treated, "nurse-led", "usual care"),
            "age": age.astype(int),
            "sex": np.where(female, "F", "M"),
            "ef": ef.astype(int),
            "qol_0": qol_0.astype(int),
            "qol_24": np.where(answered, qol_24.clip(0, 100).round(), np.nan),
        }
    )
    who, which = np.nonzero(admissions < end[:, None])
    rows = pd.concat(
        [
            people.iloc[who].assign(time=admissions[who, which], status=1),
            people.assign(time=end, status=np.where(death < last_contact, 2, 0)),
        ]
    ).sort_values(["id", "time"])
    rows["time"] = np.ceil(rows["time"] * 100) / 100
    # Admissions within hours of each other are one stay.
    frame = rows.drop_duplicates(["id", "time", "status"]).reset_index(drop=True)
    frame.attrs["source"] = "Simulated by gceformula. No row is a real person."
    return frame
