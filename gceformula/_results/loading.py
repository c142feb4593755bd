"""Open saved results."""

from __future__ import annotations

from gceformula._results import storage
from gceformula._results.files import File
from gceformula._results.findings import findings_from
from gceformula._results.pim_pooled import loaded_regression
from gceformula._results.pim_record import PIMRecord, PooledPIMRecord
from gceformula._results.pim_results import PIMResults
from gceformula._results.pooled import PooledResults
from gceformula._results.record import PooledRecord
from gceformula._results.results import GCEResults


def load(path: File) -> GCEResults | PIMResults:
    """Read results written by :meth:`GCEResults.save`. No code in the file is ever run.

    Loaded results summarize, test and plot. They cannot refit, since they hold no data.

    Parameters
    ----------
    path : str, path or file object
        A file of any released format. An open file may be text or binary.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("pain ~ 1 | cluster(pcp) + treat(arm)", trial).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(pathlib.Path(folder, "fit.json"))
    ...     gf.load(pathlib.Path(folder, "fit.json")).params.equals(res.params)
    True
    """
    record = storage.read(path)
    try:
        results: GCEResults | PIMResults
        if isinstance(record, PIMRecord | PooledPIMRecord):
            results = loaded_regression(record)
        elif isinstance(record, PooledRecord):
            results = PooledResults(record)
        else:
            results = GCEResults(findings_from(record))
        results.summary()
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise storage.damaged(path, "parts of the results are missing") from error
    return results
