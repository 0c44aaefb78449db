"""A run's tables as users get them."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bcida_bench._cache.entries import write_atomically
from bcida_bench._report import cached
from bcida_bench._report.ownership import remove_exports
from bcida_bench._runs.folder import check_destination, claimed, open_run, run_files, write_run
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.for_moabb import moabb_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Results(RunTables):
    """The tables of a run, as in its folder. ``print`` and notebooks show its summary.

    ``compare`` returns one, and ``Results.load`` opens one.

    Parameters
    ----------
    scores : pandas.DataFrame
        One row per fold, method and seed.
    predictions : pandas.DataFrame
        One row per test trial of each fold that has scores.
    labels : pandas.DataFrame
        The true class of each test trial.
    run : dict
        The contents of ``run.json``.
    audit : pandas.DataFrame, optional
        The contents of ``audit.csv``; empty unless the run was audited.

    Examples
    --------
    >>> from bcida_bench import Results, compare
    >>> data = "simulated:n_subjects=3,n_sessions=1,n_trials=20,n_channels=4"
    >>> results = compare(data, "mdm", evaluation="cross-subject", jobs=0, progress=False)
    >>> results.summary()[["method", "n_subjects", "status"]]
      method  n_subjects status
    0    mdm           3     ok
    >>> results.save("my-run")
    >>> len(Results.load("my-run").scores) == len(results.scores)
    True
    """

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> Results:
        """Open a run folder, of this release or an earlier one.

        Parameters
        ----------
        folder : str or path
            What ``compare --out`` or ``save`` wrote.

        Returns
        -------
        Results
            Its tables. The scores are checked against the predictions.
        """
        return cls(**vars(open_run(Path(folder).expanduser())))

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a run folder, report included.

        Parameters
        ----------
        folder : str or path
            It is made if need be.
        overwrite : bool
            Replace a different run that is there, which is otherwise refused.
        """
        folder = Path(folder).expanduser()
        with claimed(folder):
            check_destination(folder, self.run["settings"], overwrite)
            write_run(folder, run_files(self), self.run["settings"], remove_exports)
            write_atomically(folder / "report.html", [cached.page(self).encode()])

    def summary(self) -> pd.DataFrame:
        """One row per board and method, the best of each board first. Scores are fractions.

        - ``status``: "ok", "failed" (some fold failed), "incomplete" (it skipped a fold that
          another method ran) or "skipped". Only "ok" has statistics; the others have a ``reason``.
        - ``score``: the mean of ``metric`` over subjects. ``gain``: its distance above ``twin``.
          ``gain_over_alignment``: its distance above plain recentring, for methods that use test
          trials. Each has a 95 % interval, in the columns that end in ``_low`` and ``_high``.
        - ``effect_size``, ``p_value`` and ``n_harmed`` describe the gain. P-values are corrected
          within the board, and missing with fewer than six subjects.
        - ``study_p_value``: the gain's, corrected for all boards too. The verdict rests on it, and
          on ``gain_over_alignment_study_p_value``.
        - ``tied_with_best``: whether no other method is significantly above it.
        - ``seconds``: the mean time of a fold.
        - ``developed_here``: whether scores of this data were looked at in its design.

        Returns
        -------
        pandas.DataFrame
            With the board's keys, ``method`` and the columns above.
        """
        from bcida_bench._stats.summary import summarise

        return summarise(self.scores, self.run)

    def to_moabb(self) -> pd.DataFrame:
        """The scores as ``moabb.analysis`` takes them, with seeds and draws averaged.

        MOABB knows no protocols, so if a dataset was run under several, each becomes a dataset of
        its own. A method is left out wherever it failed a fold.

        Returns
        -------
        pandas.DataFrame
            One row per dataset, pipeline, subject and session.
        """
        return moabb_frame(self.scores, self.run)

    def figures(self) -> dict[str, Figure]:
        """The report's figures, to change or save.

        Returns
        -------
        dict of matplotlib.figure.Figure
            Under the names of their exported files.
        """
        from bcida_bench._report.export import figure_objects

        return figure_objects(self)

    def _repr_html_(self) -> str:
        from bcida_bench._report.notebook import render_cell

        return render_cell(self)

    def __str__(self) -> str:
        return cached.terminal(self)

    def __repr__(self) -> str:
        boards, methods = len(self.run["boards"]), len(self.run["methods"])
        return f"<Results: {methods} methods on {boards} boards, {len(self.scores)} scores>"
