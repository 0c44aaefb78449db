"""EEGNet in plain MOABB: ``python network_in_moabb.py FOLDER SUBJECTS JOBS EPOCHS OUT.csv``.

The batches, the optimiser and the share held out are those of bcida-bench's training.
"""

import sys
from pathlib import Path

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from braindecode.models import EEGNet
from moabb.evaluations import CrossSubjectEvaluation
from moabb.paradigms import LeftRightImagery
from plain_moabb import Files
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from skorch.dataset import ValidSplit


def main(folder: str, n_subjects: str, jobs: str, epochs: str, out: str) -> None:
    mne.set_log_level("error")
    classifier = EEGClassifier(
        EEGNet,
        optimizer=torch.optim.AdamW,
        lr=0.01,
        batch_size=64,
        max_epochs=int(epochs),
        train_split=ValidSplit(0.1, stratified=True, random_state=0),
        iterator_train__drop_last=False,
        verbose=0,
    )
    single = FunctionTransformer(np.asarray, kw_args={"dtype": np.float32})
    evaluation = CrossSubjectEvaluation(
        paradigm=LeftRightImagery(scorer="balanced_accuracy"),
        datasets=[Files(Path(folder), int(n_subjects))],
        n_jobs=int(jobs),
        overwrite=True,
        hdf5_path=str(Path(out).parent),
    )
    evaluation.process({"EEGNet": make_pipeline(single, classifier)}).to_csv(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
