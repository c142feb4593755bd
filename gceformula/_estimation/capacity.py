"""Whether a sample can bear its working model."""

from __future__ import annotations

import numpy as np

from gceformula._errors import DataError, listing, warn
from gceformula._estimation.options import Options
from gceformula._linalg import independent_columns
from gceformula._sample import Sample


def check_capacity(sample: Sample, options: Options) -> None:
    """Covariates that are constant within clusters use up clusters, not people."""
    x, available, kind = sample.x, sample.n_clusters - 2, "covariates"
    if options.working_model == "gaussian":
        x = np.hstack([x, x * sample.by_person(sample.is_treated)[:, None]])
        kind = "coefficients, counting each arm's own,"
    if x.shape[1] <= available / 3:
        return
    ranks = (
        len(sample.independent_columns(x)[0]),
        len(independent_columns(x, sample.cells.counts)[0]),
    )
    used = ranks[0] - ranks[1]
    cause = f"There are {used} cluster-level {kind} for {sample.n_clusters} clusters"
    if used >= available:
        raise DataError(f"{cause}, which leaves nothing to estimate a variance from. Use fewer.")
    if used > available / 3:
        warn(f"{cause}. Adjusting for so many is unstable and may cost precision. Use fewer.")


def warn_of_aliases(subsample: Sample, options: Options) -> None:
    kept, _ = subsample.independent_columns(subsample.x)
    if aliased := [name for k, name in enumerate(options.names) if k not in kept]:
        warn(f"Dropped from a subsample as constant or collinear: {listing(aliased, 99, False)}.")
