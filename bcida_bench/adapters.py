"""Methods made of SKADA's and pyRiemann's estimators, and our methods inside plain MOABB."""

from collections.abc import Sequence
from typing import Any

from bcida_bench._contract.errors import InputError
from bcida_bench._contract.specs import MethodSpec

__all__ = ["from_pyriemann", "from_skada", "to_moabb"]


def from_skada(
    estimator: Any, name: str = "skada", *, vectorizer: Any = None, **spec: Any
) -> MethodSpec:
    """A method of a SKADA classifier or pipeline. It runs under access ``unlabeled``.

    Each source domain has its own ``sample_domain``.

    Parameters
    ----------
    estimator : classifier
        Such as ``skada.CORAL()``, or what ``skada.make_da_pipeline`` returns.
    name : str
        The method's name in results.
    vectorizer : transformer or "passthrough", optional
        Turns covariances into the rows that SKADA takes, and is fitted on the source. By default
        pyRiemann's ``TangentSpace``; "passthrough" if the estimator does that itself.
    **spec
        Other fields of ``MethodSpec``, such as ``twin`` or ``input``.

    Returns
    -------
    MethodSpec
        For ``compare``, or for a plugin's hook.

    Examples
    --------
    >>> import skada
    >>> from bcida_bench.adapters import from_skada
    >>> from_skada(skada.CORAL(), "skada-coral", twin="ts-lr").access
    ('unlabeled',)
    """
    from bcida_bench._adapters.for_skada import SkadaClassifier

    if not hasattr(estimator, "predict"):
        raise InputError(
            f"{type(estimator).__name__} cannot predict. Put a classifier after it: "
            "skada.make_da_pipeline(adapter, classifier)."
        )
    spec = {"access": "unlabeled", "input": "covariances"} | spec
    if vectorizer is None and spec["input"] == "covariances":
        from pyriemann.tangentspace import TangentSpace

        vectorizer = TangentSpace()
    wrapped = SkadaClassifier(estimator, "passthrough" if vectorizer is None else vectorizer)
    return MethodSpec(name, wrapped, **spec)


def from_pyriemann(pipeline: Any, name: str = "pyriemann", **spec: Any) -> MethodSpec:
    """A method of a pipeline of ``pyriemann.transfer`` steps, or of one such classifier.

    Every step's ``target_domain`` is set in each fold, and a ``domain_weight`` has one weight for
    the target and one for all sources. Other steps get plain classes. A pipeline with ``TLRotate``
    or ``MDWM`` requires calibration trials; any other takes them if there are some. One that only
    centres or scales runs under access ``unlabeled``.

    Parameters
    ----------
    pipeline : classifier
        It takes covariances, unless ``input="epochs"``. It may hold other pipelines.
    name : str
        The method's name in results.
    **spec
        Other fields of ``MethodSpec``, such as ``twin``, ``access`` or ``calibration``.

    Returns
    -------
    MethodSpec
        For ``compare``, or for a plugin's hook.

    Examples
    --------
    >>> from pyriemann.classification import MDM
    >>> from pyriemann.transfer import TLCenter
    >>> from sklearn.pipeline import make_pipeline
    >>> from bcida_bench.adapters import from_pyriemann
    >>> from_pyriemann(make_pipeline(TLCenter(""), MDM()), twin="mdm").access
    ('unlabeled',)
    """
    from bcida_bench._adapters import for_pyriemann

    if not hasattr(pipeline, "predict"):
        raise InputError("the pipeline cannot predict: end it with a classifier")
    if for_pyriemann.needs_target_labels(pipeline):
        needs = {"access": "none", "calibration": "required"}
    else:
        access = "unlabeled" if for_pyriemann.learns_without_labels(pipeline) else "none"
        needs = {"access": access, "calibration": "optional"}
    fields: dict[str, Any] = {"input": "covariances"} | needs | spec
    return MethodSpec(name, for_pyriemann.TransferClassifier(pipeline), **fields)


def to_moabb(
    method: Any,
    *,
    paradigm: str = "imagery",
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    tmin: float = 0.0,
    band: tuple[float, float] | None = None,
    classes: Sequence[str] | None = None,
    seed: int = 0,
) -> Any:
    """A classifier of epochs that runs an offline method in MOABB's ``CrossSubjectEvaluation``.

    It asks for the target trials of the evaluation's ``cs_mode`` through metadata routing. Each
    source subject is one domain. MOABB tells a classifier nothing else, so say it here.

    Parameters
    ----------
    method : str, MethodSpec or classifier
        Anything that ``compare`` takes as one; a grid is tuned on the source subjects.
    paradigm : str
        "imagery", "p300", "errp", "ssvep" or "state".
    sfreq : float, optional
        Required unless the evaluation has ``return_epochs=True``.
    ch_names : sequence of str, optional
        Likewise, for methods that pick electrodes.
    tmin : float
        The time of an epoch's first sample, in seconds after the event.
    band : tuple of float, optional
        The band of MOABB's paradigm, if that is not its default.
    classes : sequence of str, optional
        The class names, which MOABB replaces by numbers. Required for SSVEP.
    seed : int
        For the method's random choices.

    Returns
    -------
    classifier
        An unfitted scikit-learn classifier, to put among MOABB's pipelines.

    Examples
    --------
    >>> import numpy as np
    >>> from bcida_bench.adapters import to_moabb
    >>> X, y = np.random.default_rng(0).normal(size=(20, 4, 128)), np.arange(20) % 2
    >>> to_moabb("csp-lda", sfreq=128).fit(X, y).predict(X).shape
    (20,)
    """
    from bcida_bench._adapters.for_moabb import MoabbClassifier, offline_method

    offline_method(method, paradigm)
    return MoabbClassifier(method, paradigm, sfreq, ch_names, tmin, band, classes, seed)
