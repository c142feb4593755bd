"""A small trial with a censored time, a score and a grade, and ways to follow advice on it."""

import re

import numpy as np
import pandas as pd
import pyreadstat

import gceformula as gf

DESIGN = "cluster(c) + treat(arm)"


def example():
    r = np.random.default_rng(0)
    c = np.arange(120) // 10
    a = c % 2
    death, end = r.exponential(300 * (1 + a)).round(), 200 + 3 * r.permutation(120)
    columns = {"c": c, "arm": a, "t": np.minimum(death, end), "e": (death <= end) * 1}
    return pd.DataFrame({**columns, "y": r.normal(0.6 * a), "s": r.integers(1, 5, 120) + a})


def fit(data, left="y", right="1", design=DESIGN, **options):
    return gf.gce(f"{left} ~ {right} | {design}", data, **options).fit(cov_type="sandwich")


def ratio(results):
    return round(float(np.exp(results.params["ip_log_win_ratio"])), 3)


def offered(caught, word):
    """The first call of ``word`` with arguments that an error or the first warning spells out."""
    message = str(caught.value if hasattr(caught, "value") else caught[0].message)
    return re.search(rf"\b{word}\((?:[^()]|\([^()]*\))+\)", message)[0]


def stata(data, path, labels, **options):
    data.to_stata(path / "trial.dta", value_labels=labels, write_index=False)
    return pd.read_stata(path / "trial.dta", **options)


def spss(data, path, labels, **options):
    pyreadstat.write_sav(data, str(path / "trial.sav"), variable_value_labels=labels)
    read = pd.read_spss(path / "trial.sav", **options)
    read.attrs.setdefault("variable_value_labels", labels)  # which older pandas leaves out
    return read
