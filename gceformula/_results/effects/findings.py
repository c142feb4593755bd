"""What results present: a record, with the estimates and tables that follow from it.

The public classes check arguments and document. The package's own tools work with this instead,
which they get from ``results.findings_of``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, warn
from gceformula._estimation.covariance import is_jackknife
from gceformula._results.effects import descriptives, report
from gceformula._results.effects import measures as scales
from gceformula._results.effects.censoring_notes import censoring_notes
from gceformula._results.effects.design_report import weights_name
from gceformula._results.effects.intervals import Basis, estimates_from, reasons
from gceformula._results.effects.record import Clusters, PooledRecord, Record
from gceformula._results.effects.strata import (
    MOST_SHOWN,
    own_estimates,
    strata_block,
    stratum_table,
)
from gceformula._results.effects.tables import effects_table
from gceformula._results.render import display
from gceformula._results.render.summary import Block, Summary
from gceformula._results.statistics.estimates import Estimates, whole_if_possible
from gceformula._sample.sample import ARMS, ESTIMANDS, SIDES
from gceformula._typing import Array


@dataclass(frozen=True)
class Findings:
    """A record with its parameters and lambdas, each ready for inference."""

    record: Record
    params: Estimates
    lambdas: Estimates

    @property
    def estimands(self) -> tuple[str, ...]:
        """Those that summaries, tables and plots show: just one where the two are the same."""
        return ESTIMANDS[-1:] if descriptives.has_one_estimand(self.record.facts) else ESTIMANDS

    def shown(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of those estimands."""
        return table[table.index.isin(self.estimands, level="estimand")]

    def effects(self, alpha: float, symmetric: bool = False) -> pd.DataFrame:
        return effects_table(self.record.kind, self.params, self.lambdas, alpha, symmetric)

    def reasons(self) -> list[str]:
        """Why any parameter or standard error is infinite or missing."""
        return reasons(list(map(basis_of, self.fits())), self.params, self.lambdas)

    def reference(self) -> str:
        """The reference distribution, in words."""
        if not self.params.use_t:
            return "normal"
        return f"t with {self.df_text()} df"

    def df_text(self) -> str:
        """The degrees of freedom, or their range if they differ between the parameters."""
        df = self.params.t_df_by_estimate()
        if (has_interval := self.params.errors > 0).any():
            df = df[has_interval]
        ends = (f"{whole_if_possible(round(float(end), 1)):,}" for end in (df.min(), df.max()))
        return " to ".join(dict.fromkeys(ends))

    def to_save(self) -> Record | PooledRecord:
        return self.record.shareable()

    def clusters(self) -> Clusters:
        if self.record.clusters is None:
            raise GCEError(
                "These results were saved without cluster(), or with people who are their own "
                "clusters, so influence values would have been participants' rows and were left "
                "out. Fit the model again to see them."
            )
        return self.record.clusters

    def cluster_index(self) -> pd.Index:
        labels, name = self.clusters().labels, self.record.facts.cluster
        return labels if name is None else pd.Index(labels, name=name).infer_objects()

    def influence_values(self, deletion: bool = False) -> Array:
        """(clusters, params): each cluster's term in the sandwich, or its deletion's effect."""
        kind, lambdas, clusters = self.record.kind, self.record.lambdas, self.clusters()
        params, jacobian = scales.to_params(kind, lambdas)
        params = np.where(np.isfinite(params), params, np.nan)
        if not deletion:
            return np.where(np.isnan(params), np.nan, clusters.influence @ jacobian.T)
        if clusters.deletions is None:
            raise GCEError(
                "These results do not hold the estimates without each cluster. Either an earlier "
                "release saved them, or a cluster cannot be left out. Fit the model again, with "
                "the default cov_type."
            )
        return params - scales.params_by_row(kind, lambdas - clusters.deletions)

    def influence(self, deletion: bool) -> pd.DataFrame:
        values = self.influence_values(deletion)
        table = pd.DataFrame(values, self.cluster_index(), list(self.params.names))
        sizes, facts = self.clusters().sizes, self.record.facts
        table.insert(0, "size", sizes if (sizes % 1).any() else sizes.astype(int))
        table.insert(0, "arm", facts.cluster_arms)
        return table

    def breakdown(self, estimand: str, counts: bool = False) -> pd.DataFrame:
        if not scales.KINDS[self.record.kind].are_shares:
            raise GCEError(f"{self.record.text.contrast} has no wins and ties. Use effects().")
        return descriptives.breakdown(self.record.levels, estimand, self.fits() if counts else ())

    def fits(self) -> tuple[Record, ...]:
        """The records behind these findings."""
        return (self.record,)

    def by_stratum(self, alpha: float, noun: str = "stratum") -> pd.DataFrame:
        """``noun`` is stratum or period."""
        if own_estimates(self.record, noun) is None:
            lacking = "periods. Add period()" if noun == "period" else "strata. Add strata()"
            raise GCEError(f"This fit has no {lacking} to the formula.")
        table, notes = stratum_table(self.fits(), alpha, noun)
        for note in notes:
            warn(note)
        return table

    def learner_weights(self) -> pd.DataFrame | None:
        learned = self.record.learned
        if learned is None or not learned.candidates:
            return None
        return pd.DataFrame(learned.weights.copy(), list(learned.models), list(learned.candidates))

    def learner_r2(self) -> pd.DataFrame | None:
        learned = self.record.learned
        if learned is None:
            return None
        columns = ["outcome"] if self.record.kind == "ratio" else list(SIDES)
        return pd.DataFrame(learned.r_squared.copy(), list(ARMS), columns)

    def notes(self) -> list[str]:
        """What a summary says of this comparison, alone or among others."""
        record, censoring = self.record, censoring_notes(self.fits(), self.estimands)
        return [*self.reasons(), *record.facts.notes, *record.fit.notes, *censoring]

    def main_estimates(self) -> list[str]:
        """A line for each estimand, with the first measure and its interval."""
        measure, totals = next(iter(scales.MEASURES[self.record.kind])), self.record.totals
        with np.errstate(all="ignore"):
            table = self.shown(self.effects(display.ALPHA)).xs(measure, level="measure")
        lines = []
        for estimand, *figures, p in table.itertuples(name=None):
            name = report.measure_name(measure, totals)
            name += f" ({estimand})" if len(table) > 1 else ""
            cells = report.effect_cells(figures, p, 3, totals)
            lines.append(display.estimate_line(name, cells, not np.isnan(figures[2])))
        return lines

    def summary(self, alpha: float, digits: int = 3) -> Summary:
        record, r_squared = self.record, self.learner_r2()
        facts = [
            *report.trial_facts(record.text, record.facts, weights_name(record)),
            *report.method_facts(record.text, record.facts, record.fit),
            *report.interval_facts(record, self.reference(), bool(self.params.scores)),
        ]
        blocks = [
            report.effects_block(
                self.shown(self.effects(alpha)), alpha, self.params.use_t, digits, record.totals
            ),
            Block([], facts),
            report.arms_block(record.facts, record.totals),
        ]
        if r_squared is not None:
            blocks += report.learner_blocks(self.learner_weights(), r_squared, digits)
        notes = [*self.notes(), *descriptives.estimand_notes(record.facts)]
        for noun, term in (("stratum", record.facts.strata), ("period", record.facts.period)):
            if term is None or (own := own_estimates(record, noun)) is None:
                continue
            if len(own.labels) > MOST_SHOWN:
                notes.append(f"effects_by_{noun}() gives the effects in each {noun}.")
            elif len(own.labels) > 1:
                table, doubts = stratum_table(self.fits(), alpha, noun)
                block = strata_block(self.shown(table), term.column, alpha, digits, record.totals)
                blocks.insert(1, block)
                notes += doubts
                if not is_jackknife(record.fit.cov_type):
                    notes.append(f"The intervals by {noun} are the jackknife's, with t.")
        beside = descriptives.descriptive_block(record, descriptives.arm_means(self.fits()), digits)
        if beside is not None:
            blocks.insert(1, beside)
        return Summary("Generalized causal effects", blocks, notes, listed_last=beside)


def findings_from(record: Record) -> Findings:
    return Findings(record, *estimates_from([basis_of(record)]))


def basis_of(record: Record) -> Basis:
    fit, df = record.fit, whole_if_possible(record.fit.df)
    lambdas = Estimates(
        tuple(scales.LAMBDAS),
        record.lambdas,
        record.cov,
        df,
        fit.use_t,
        parts=record.variance_parts,
    )
    return Basis(record.kind, lambdas, record.arms, fit.method, fit.interval)
