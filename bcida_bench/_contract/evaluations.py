"""The table of evaluations: which domains a method learns from before it meets a target."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """How a domain that might be a source stands to a target."""

    same_subject: bool
    same_session: bool
    same_task: bool
    #: Its subject is held out together with the target's.
    held_out: bool
    #: It was recorded first, or the user has said that the order does not matter.
    earlier: bool


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    name: str
    #: The kind of transfer, such as "across subjects".
    transfer: str
    #: One or two words for the head of a column.
    short: str
    #: What a method learns from, to follow "each target was decoded after training on".
    summary: str
    #: What the data must have.
    needs: str
    #: Whether a domain is a source for a target.
    serves: Callable[[Pairing], bool]
    holds_out_subjects: bool = False
    crosses_sessions: bool = False
    crosses_tasks: bool = False
    crosses_datasets: bool = False
    #: Other subjects' trials of the target task are sources too.
    pools_target_task: bool = False
    #: The source is the rest of the target itself. Nothing is transferred, so it is a ceiling.
    splits_target: bool = False

    @property
    def pairs_classes(self) -> bool:
        """Whether source and target may name their classes differently."""
        return self.crosses_tasks or self.crosses_datasets

    @property
    def has_other_subjects(self) -> bool:
        """Whether the sources are other people than the target."""
        return self.holds_out_subjects or self.crosses_datasets


_ROWS = (
    Evaluation(
        name="cross-subject",
        transfer="across subjects",
        short="subjects",
        summary="the other subjects",
        needs="at least two subjects",
        serves=lambda source: source.same_task and not source.held_out,
        holds_out_subjects=True,
    ),
    Evaluation(
        name="cross-session",
        transfer="across sessions",
        short="sessions",
        summary="the same subject's earlier sessions",
        needs="a subject with two sessions",
        serves=lambda source: (
            source.same_subject and source.same_task and source.earlier and not source.same_session
        ),
        crosses_sessions=True,
    ),
    Evaluation(
        name="cross-task",
        transfer="across tasks",
        short="tasks",
        summary="the same subject's trials of the source task",
        needs="a subject who did both tasks",
        serves=lambda source: source.same_subject,
        crosses_tasks=True,
    ),
    Evaluation(
        name="cross-task-subject",
        transfer="across tasks and subjects",
        short="tasks and subjects",
        summary="the other subjects' trials of both tasks",
        needs="at least two subjects",
        serves=lambda source: not source.held_out,
        holds_out_subjects=True,
        crosses_tasks=True,
        pools_target_task=True,
    ),
    Evaluation(
        name="cross-dataset",
        transfer="across datasets",
        short="datasets",
        summary="the subjects of the source datasets",
        needs="trials in both datasets",
        serves=lambda source: True,
        crosses_datasets=True,
    ),
    Evaluation(
        name="within-session",
        transfer="within a session",
        short="within",
        summary="the rest of the same session, in folds that are contiguous in time",
        needs="trials",
        serves=lambda source: source.same_subject and source.same_task and source.same_session,
        splits_target=True,
    ),
)

EVALUATIONS = {row.name: row for row in _ROWS}
