"""Draw the plots of docs/simulations.md from its tables: python -m tests.benchmarks.figures"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

DOCS = Path(__file__).resolve().parents[2] / "docs"
LOOKS = [
    {"color": "#16395b", "marker": "o"},
    {"color": "#c8651b", "marker": "s", "markerfacecolor": "white"},
    {"color": "0.45", "marker": "^"},
]
METHODS = {"np": "Unadjusted", "mr": "Model-robust"}


def tables_with(*columns):
    """The page's tables that have these columns, as one frame of text."""
    found = []
    for text in re.findall(r"(?:^\|.*\n)+", (DOCS / "simulations.md").read_text(), re.MULTILINE):
        header, _, *rows = (
            [cell.strip() for cell in line[1:-1].split("|")] for line in text.splitlines()
        )
        if set(columns) <= set(header):
            found.append(pd.DataFrame(rows, columns=header))
    return pd.concat(found)


def finish(figure, axes, name):
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(DOCS / name, dpi=110)


def covariances():
    table = tables_with("Coverage, sandwich_df")
    sizes = sorted(set(table["Clusters"]), key=int)
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
    for ax, (method, title) in zip(axes, METHODS.items(), strict=True):
        own = table[table["Method"] == method]
        for k, cov_type in enumerate(("jackknife", "sandwich", "sandwich_df")):
            x = own["Clusters"].map(sizes.index) + 0.2 * (k - 1)
            ax.plot(
                x,
                own[f"Coverage, {cov_type}"].astype(float),
                linestyle="none",
                markersize=4,
                label=cov_type,
                **LOOKS[k],
            )
        ax.axhline(0.95, color="0.45", linewidth=0.8, zorder=0)
        ax.set(title=title, xlabel="Clusters", xticks=range(len(sizes)), xticklabels=sizes)
    axes[0].set_ylabel("Coverage of the 95% interval")
    finish(figure, axes, "coverage.png")


def by_row(table, labels, name):
    rows = list(dict.fromkeys(labels))
    figure, axes = plt.subplots(
        1, 2, figsize=(8, 1.2 + 0.42 * len(rows)), sharey=True, layout="constrained"
    )
    bias = next(c for c in table if c in ("Bias, ip", "Bias in log ratio, ip"))
    panels = (bias, "Bias in the log win ratio (ip)", 0), ("Coverage, ip", "Coverage (ip)", 0.95)
    methods = table["Method"].str.replace(r" \(.*", "", regex=True)
    for ax, (column, title, ideal) in zip(axes, panels, strict=True):
        for k, method in enumerate(
            sorted(set(methods) - {"dml"}, key=lambda m: (len(m) > 2, m != "np"))
        ):
            own = (methods == method).to_numpy()
            y = np.array([rows.index(label) for label in labels[own]]) + 0.22 * (k - 1)
            ax.plot(
                table[column][own].astype(float),
                y,
                linestyle="none",
                markersize=5,
                label=method,
                **LOOKS[k],
            )
        ax.axvline(ideal, color="0.45", linewidth=0.8, zorder=0)
        ax.set(
            xlabel=title, yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5)
        )
    finish(figure, axes, name)


if __name__ == "__main__":
    covariances()
    blocks = tables_with("Blocks", "Coverage, ip").query("Blocks != '30 pairs'")
    by_row(blocks, blocks["Blocks"], "blocks.png")
    lost = tables_with("Who is lost")
    by_row(lost, lost["Who is lost"] + ", " + lost["Clusters"] + " clusters", "attrition.png")
