"""One generator of awkward but honest trials. Nothing here uses the package.

Awkward: health has a steep trend in time, and differs by region, block and sex. Large clusters
gain more from treatment. Blocks have opposite allocation ratios. Censoring and missing scores
differ by arm, and by whatever else the analysis claims to allow for.

Honest: the analysis's stated assumptions hold, so a wrong answer is the package's fault.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.sweep.features import Case

FOLLOW_UP = 12  # months


@dataclass(frozen=True)
class Trial:
    """``gf.gce(formula, data, **options)`` is its model."""

    case: Case
    people: pd.DataFrame  # a row for each person in each period, whether sampled or not
    data: pd.DataFrame  # what the statistician is given

    @property
    def formula(self):
        return self.case.formula

    @property
    def options(self):
        return self.case.options

    def fit(self, **options):
        return self.case.fit(self.data, **options)


def draw(case, n_clusters, size=20, seed=0):
    """``size`` is the mean number of people in a cluster in a period."""
    rng = np.random.default_rng(seed)
    people = _people(case, _clusters(case, n_clusters, rng), size, rng)
    data = _observed(case, people, rng)
    return Trial(case, pd.DataFrame(people), case.one("record", lambda same: same)(data))


def _clusters(case, n, rng):
    """They are exchangeable within a region and block, so the sequences can be dealt in order."""
    site, n_sequences = np.arange(n), len(case.sequences)
    region = site % 2 if "strata" in case else rng.integers(0, 2, n)
    block = site // 2 % 2 if "strata" in case else site % 2
    group = (region if "strata" in case else 0) + (2 * block if "blocks" in case else 0 * block)
    sequence = np.zeros(n, dtype=int)
    for each in np.unique(group):
        shares = np.linspace(1, 2.5, n_sequences) if "blocks" in case else np.ones(n_sequences)
        shares = shares[::-1] if each >= 2 else shares
        place = (np.arange((group == each).sum()) + 0.5) / (group == each).sum()
        sequence[group == each] = np.searchsorted(np.cumsum(shares) / shares.sum(), place)
    return {
        "site": site,
        "sequence": sequence,
        "region": region,
        "block": block * ("blocks" in case),
        "is_large": rng.random(n) < 0.5,
        "quality": rng.normal(0, 0.3, n),
    }


def _people(case, clusters, size, rng):
    """All that is fixed before treatment, including each person's luck."""
    letters = case.sequences[clusters["sequence"]]
    sizes = np.where(clusters["is_large"], size * 3 // 2, size // 2)
    site = np.repeat(clusters["site"], sizes)
    person, t = np.nonzero(letters[site] != ".")
    site, n = site[person], len(person)
    person = person if case.schedule.is_cohort else np.arange(n)
    people = {name: values[site] for name, values in clusters.items()}
    x, frailty, sex = rng.normal(size=(3, person.max() + 1))[:, person]
    letter = letters[site, t]
    people |= {"id": person, "t": t, "x": x, "sex": (sex > 0) * 1}
    people["arm"] = np.select([letter == each for each in "012"], [0, 1, 2], np.nan)
    people["health"] = (
        people["quality"]
        + rng.normal(0, 0.1, letters.shape)[site, t]
        + 0.6 * (t - letters.shape[1] + 2 if letters.shape[1] > 1 else 0)
        + 0.8 * (people["block"] - people["region"])
        + 0.3 * (people["is_large"] - people["sex"])
        + 0.6 * x
        + 0.4 * frailty
    )
    # Treatment does more in large clusters, and for those whom sampling favours.
    people["benefit"] = 0.1 + 0.4 * people["is_large"] + 0.4 * (x > 0) + 0.2 * people["sex"]
    people["noise"], people["marker_noise"] = rng.normal(0, 0.7, (2, n))
    waits = rng.exponential(size=(4, n))
    return people | dict(zip(["wait", "wait1", "wait2", "wait3"], waits, strict=True))


def _course(case, people, arm):
    """Health, the month of death and the times of three admissions, under this arm."""
    health = people["health"] + people["benefit"] * np.sqrt(arm)
    death = np.ceil(people["wait"] * 12 * np.exp(0.6 * health))
    waits = np.cumsum([people[f"wait{k}"] for k in (1, 2, 3)], axis=0)
    admissions = waits * np.asarray(10 * np.exp(0.4 * health))
    return health, death if case.contrast.is_mortal else death + np.inf, admissions


def potential_outcomes(case, people, arm):
    """The outcomes at the horizon or the trial's end, if nobody were lost. Few are distinct."""
    until = case.options.get("horizon", FOLLOW_UP)
    health, death, admissions = _course(case, people, arm)
    y, count = np.round(health + people["noise"]), (admissions <= np.fmin(death, until)).sum(axis=0)
    return {
        "y": np.where(death > until, y, 0),  # the dead tie
        "well": (y > 0) * 1,
        "admissions": count,
        "spared": -count,
        "lived": np.minimum(death, until + 1),
        "at_home": np.minimum(np.ceil(admissions[0]), until + 1),
    }


def _risk_of_loss(people, columns, arm):
    """On the log scale. The arms lose different kinds of people, so that biases do not cancel."""
    risk = np.zeros(len(arm))
    for name in columns:
        values = people[name] % 2 if name == "t" else people[name]
        risk += 0.4 * values if name == "x" else 2 * (values - 0.5)
    return np.where(arm > 0, risk, -0.5 - risk) / np.sqrt(max(len(columns), 1))


def _observed(case, people, rng):
    arm = np.nan_to_num(people["arm"], nan=1)  # treatment already acts in a transition
    n, options = len(arm), case.options
    health, death, admissions = _course(case, people, arm)
    last_contact = np.full(n, float(FOLLOW_UP))
    if "horizon" in options:
        scale = 20 * np.exp(-_risk_of_loss(people, case.all("dropout_by"), arm))
        last_contact = np.minimum(rng.exponential(scale), FOLLOW_UP)
    end, until = np.minimum(death, last_contact), options.get("horizon", FOLLOW_UP)
    is_scored = (death > until) & (last_contact >= until)
    if options.get("missing") == "weight":
        is_scored &= rng.random(n) < expit(0.6 - _risk_of_loss(people, case.all("missing_by"), arm))

    outcomes, first = potential_outcomes(case, people, arm), np.ceil(admissions[0])
    data = {
        name: people[name] for name in ("site", "id", "t", "arm", "region", "block", "sex", "x")
    }
    data |= {k: np.where(is_scored, outcomes[k], np.nan) for k in ("y", "well", "admissions")}
    data |= {f"a{k}": np.where(a <= end, a, np.nan) for k, a in enumerate(admissions, 1)}
    data |= {"end": end, "died": (death <= end) * 1}
    data |= {"first": np.minimum(first, end), "admitted": (first <= end) * 1}
    data["marker"] = health + people["marker_noise"]  # measured in everyone, for baseline()
    if "weights" not in case:
        return pd.DataFrame(data)
    # Half of the people with a low x are sampled, and in a cohort they stay the same people.
    data["w"] = np.where(people["x"] > 0, 1.0, 2.0)
    return pd.DataFrame(data)[rng.random(n)[people["id"] % n] < 1 / data["w"]]
