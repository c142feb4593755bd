"""The features that the sweep crosses, and the analysis that each pair of them makes.

To add a feature, give it an entry in ``FEATURES``. It is then crossed with all the others, in the
tests and in the benchmark. A pair that the package declines goes in ``REFUSED``, with its reason.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import gceformula as gf


@dataclass(frozen=True)
class Contrast:
    """A formula's left side, and the same thing as a function of two people's outcomes."""

    text: str
    outcomes: tuple
    score: Callable  # the first person's win share, or for a mean their own outcome
    measures: tuple = ("win_ratio", "net_benefit")

    @property
    def is_mortal(self):
        return "lived" in self.outcomes


def in_order(text, *outcomes):
    """The higher value wins, on the first outcome that differs."""

    def score(a, b):
        wins, tied = False, True
        for name in outcomes:
            wins, tied = wins | (tied & (a[name] > b[name])), tied & (a[name] == b[name])
        return wins

    return Contrast(text, outcomes, score)


@dataclass(frozen=True)
class Schedule:
    """A word for each sequence, and a letter for each period.

    A digit is the arm, "t" a transition whose rows have no arm, and "." a period with no rows.
    """

    two_arms: str
    three_arms: str
    is_cohort: bool = False


@dataclass(frozen=True)
class Feature:
    """What a feature adds to the call, and to the trial."""

    kind: str = ""  # features of one kind exclude each other
    needs: str = ""  # a feature that comes with this one, unless the pair has another of its kind
    contrast: Contrast = None
    schedule: Schedule = None
    covariates: tuple = ()
    design: tuple = ()  # terms after the bar
    options: dict = field(default_factory=dict)  # of gf.gce
    within: tuple = ()  # the columns within which people are compared
    dropout_by: tuple = ()  # the columns on which the analysis lets censoring depend
    missing_by: tuple = ()  # and missing scores
    record: Callable = None  # a last change to the data frame, such as totalling its rows


def contrast(definition):
    return Feature("contrast", contrast=definition)


def compared_within(column, *design, **more):
    own = (column,)
    return Feature(design=design, within=own, dropout_by=own, missing_by=own, **more)


def periods(schedule, *design):
    return compared_within("t", *design or ["period(t)"], kind="periods", schedule=schedule)


def two_margins(a, b):
    return 0.5 * (a["y"] > b["y"] + 1) + 0.5 * (a["admissions"] < b["admissions"])


FEATURES = {
    "diff": contrast(Contrast("diff(y)", ("y",), lambda a, b: a["y"], ("ate",))),
    "ratio": contrast(Contrast("ratio(well)", ("well",), lambda a, b: a["well"], ("ratio",))),
    "average": contrast(
        Contrast("average(higher(y, 1), lower(admissions))", ("y", "admissions"), two_margins)
    ),
    "death": contrast(in_order("win(Surv(end, died), y)", "lived", "y")),
    "recurrent": contrast(
        in_order("win(Surv(end, died), Recurrent(c(a1, a2, a3), end), y)", "lived", "spared", "y")
    ),
    "nonfatal": contrast(in_order("win(y, Surv(first, admitted))", "y", "at_home")),
    "covariates": Feature(covariates=("x",)),
    "baseline": Feature(needs="wedge", covariates=("baseline(marker)",)),
    "blocks": Feature(design=("blocks(block)",)),
    "strata": compared_within("region", "strata(region)"),
    "weights": Feature(design=("weights(w)",)),
    "wedge": periods(Schedule("0t111 000t1 00000", "0t122 000.1 00000")),
    "staggered": periods(Schedule("00011 .0001 ..000", "00112 .0001 ..000")),
    "crossover": periods(Schedule("01 10", "012 120 201")),
    "visits": periods(
        Schedule("000 011", "000 011 022", is_cohort=True), "period(t, baseline=0)", "id(id)"
    ),
    "horizon": Feature("horizon", "death", options={"horizon": 9}),
    "cox": Feature("horizon", "death", options={"horizon": 9, "censoring": "x"}, dropout_by=("x",)),
    "response": Feature(
        needs="death", options={"missing": "weight", "response": "x"}, missing_by=("x",)
    ),
    "arms": Feature(),
    "subgroups": Feature(dropout_by=("sex",), missing_by=("sex",)),
}

# Each feature of the first group, with each of the second, gives an error with these words.
REFUSED = [
    ("diff ratio average", "horizon cox", "A horizon applies only to time-to-event outcomes"),
    ("baseline", "crossover", "The trial has no baseline period"),
    ("nonfatal", "horizon cox", "does not say who was lost after it"),
]
# These give an estimate, with a warning that it is confounded and that strata() is the remedy.
DISOWNED = [("blocks", "wedge staggered crossover baseline", "have different schedules")]


@dataclass(frozen=True)
class Case:
    """The analysis that has the named features."""

    names: tuple

    def __str__(self):
        return "-".join(self.names)

    def __contains__(self, name):
        return name in self.names

    @property
    def features(self):
        own = [FEATURES[name] for name in self.names]
        needed = [FEATURES[name] for name in dict.fromkeys(f.needs for f in own if f.needs)]
        return own + [each for each in needed if each.kind not in {f.kind for f in own}]

    def all(self, part):
        return [each for feature in self.features for each in getattr(feature, part)]

    def one(self, part, default=None):
        return next(filter(None, (getattr(each, part) for each in self.features)), default)

    @property
    def contrast(self):
        return self.one("contrast", in_order("y", "y"))

    @property
    def schedule(self):
        return self.one("schedule", Schedule("0 1", "0 1 2"))

    @property
    def sequences(self):
        """(sequences, periods), in the letters of a ``Schedule``."""
        words = self.schedule.three_arms if "arms" in self else self.schedule.two_arms
        return np.array([list(word) for word in words.split()])

    @property
    def formula(self):
        treat = "treat(arm, ref=0, level=c(1, 2))" if "arms" in self else "treat(arm)"
        design = " + ".join(["cluster(site)", treat, *self.all("design")])
        return f"{self.contrast.text} ~ {' + '.join(self.all('covariates')) or 1} | {design}"

    @property
    def options(self):
        options = {key: value for each in self.features for key, value in each.options.items()}
        if self.contrast.is_mortal and "horizon" not in options:
            options.setdefault("missing", "tie")  # the dead have no score
        return options

    def fit(self, data, **options):
        model = gf.gce(self.formula, data, **self.options)
        return model.fit_by("sex", **options) if "subgroups" in self else model.fit(**options)

    def listed_in(self, table):
        """The words that ``REFUSED`` or ``DISOWNED`` has for this case, if any."""
        for *groups, words in table:
            if all(set(group.split()) & set(self.names) for group in groups):
                return words
        return None


PAIRS = [
    Case((a, b))
    for a, b in itertools.combinations(FEATURES, 2)
    if not FEATURES[a].kind or FEATURES[a].kind != FEATURES[b].kind
]
ANSWERED = [case for case in PAIRS if not case.listed_in(REFUSED + DISOWNED)]
