"""From a run to submissions that ``verify`` will accept."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._engine.runtime import Runtime
from bcida_bench._leaderboard.answer_keys import AnswerKeys, Data
from bcida_bench._leaderboard.boards import entry_seeds, find_suite, is_shipped
from bcida_bench._leaderboard.judge import Judge
from bcida_bench._leaderboard.packing import Packer
from bcida_bench._leaderboard.rules import AnswerKey, check_form, truths
from bcida_bench._leaderboard.runnable import is_public
from bcida_bench._leaderboard.submission import Credit, Submission, dump, parse
from bcida_bench._runs.tables import RunTables
from bcida_bench._study.suites import Suite


class Drafter:
    """Makes submissions from one run. Each is the bytes that ``verify`` will read, and has passed
    the same judge."""

    def __init__(self, results: RunTables, suite: Suite, key: AnswerKey) -> None:
        made_up = [board["dataset"] for board in results.run["boards"] if board["simulated"]]
        if made_up and is_shipped(suite) and not suite.simulated:
            raise InputError(f"other data: {suite.name} is real EEG, and this {made_up[0]} is not")
        self.seeds = entry_seeds(suite, results.run["seeds"])
        self._packer, self._judge = Packer(results, suite, self.seeds), Judge()
        self._suite, self._key = suite, key

    def draft(self, label: str, credit: Credit) -> Submission | str:
        """The submission, or why the method ran on no board. Raises ``InputError`` for a fault."""
        submission = parse(dump(self._packer.pack(label, credit)))
        if not submission["boards"]:
            return submission["skipped"][0]["reason"]
        check_form(submission, self._suite)
        self._judge.check(submission, self._key)
        return submission


def prepare(
    results: RunTables, suites: Mapping[str, Suite], credit: Credit, labels: Sequence[str] = ()
) -> tuple[list[Submission], list[str]]:
    """A submission for each of ``labels``, by default the requested methods, and some notes.

    They are checked against the dataset's own labels, or the run's where the data is not on this
    machine. If one fails, all are refused.
    """
    run = results.run
    if run["suite"] is None:
        raise InputError(
            "this run is not of a suite, so it fits no board. Run compare --suite NAME, with one "
            f"of: {', '.join(suites)}"
        )
    suite = find_suite(run["suite"], suites)
    known = [method["label"] for method in run["methods"]]
    for label in labels:
        if label not in known:
            raise unknown("method of this run", label, known)
    chosen = list(dict.fromkeys(labels)) or [m["label"] for m in run["methods"] if m["requested"]]
    data = AnswerKeys(suites, Runtime(jobs=0), download=False).of(suite)
    key = data.key if isinstance(data, Data) else truths(run["boards"], results.labels)
    drafter, submissions, notes = Drafter(results, suite, key), [], []
    if suite is not suites[suite.name]:
        notes.append(
            f"this run is of version {suite.version} of {suite.name}, which has boards of its own. "
            f"Run compare again to enter version {suites[suite.name].version}"
        )
    if set(drafter.seeds) != set(run["seeds"]):
        notes.append(
            f"an entry holds the suite's seeds alone ({','.join(map(str, drafter.seeds))}), so its "
            "scores may differ from those of this run, which has more"
        )
    swept = (
        [label for each in run["sweep"]["methods"] for label in each["labels"]]
        if run["sweep"]
        else []
    )
    if set(swept) & set(chosen):
        notes.append(
            f"a sweep looks at test scores, so its methods are marked as developed on {suite.name}"
        )
    seen = replace(credit, developed_on=(*credit.developed_on, suite.name))
    for label in chosen:
        try:
            submission = drafter.draft(label, seen if label in swept else credit)
        except InputError as error:
            others = " Choose the other methods with --method." if len(chosen) > 1 else ""
            raise InputError(f"cannot submit {label}: {str(error).rstrip('.')}.{others}") from None
        if isinstance(submission, str):
            notes.append(f"{label} ran on no board and is left out: {submission}")
            continue
        submissions.append(submission)
        twin = run["methods"][known.index(label)]["twin"]
        if twin and not any("twin_score" in board["folds"][0] for board in submission["boards"]):
            notes.append(
                f"{label} will show no gain, and be flagged: its twin {twin} was not run beside it"
            )
        if not is_public(submission["method"]):
            advice = "" if credit.url else ": link to them with --url"
            notes.append(
                f"{label} is not an installed plugin with plain parameters, so nobody can "
                f"reproduce it without your files{advice}"
            )
    if not submissions:
        raise InputError(f"nothing to submit: {'; '.join(notes)}")
    return submissions, notes
