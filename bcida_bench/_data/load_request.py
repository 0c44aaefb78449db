"""What is asked of a dataset."""

from dataclasses import dataclass

from bcida_bench._contract.dataset import Dataset, Preprocessing


@dataclass(frozen=True)
class LoadRequest:
    """One call of ``Dataset.load``."""

    dataset: Dataset
    subject: str
    task: str
    preprocessing: Preprocessing

    def __str__(self) -> str:
        task = f", task {self.task}" if len(self.dataset.tasks) > 1 else ""
        return f"{self.dataset.name}, subject {self.subject}{task}"
