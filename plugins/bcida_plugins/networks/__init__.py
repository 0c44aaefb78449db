"""Convolutional networks, and the steps that adapt any network."""

from functools import partial

from bcida_bench import MethodSpec, StepSpec, hookimpl

INSTALL = 'pip install ".[deep]" (in the bcida-bench checkout)'
network = partial(
    MethodSpec, features="bcida_plugins.networks.signals:downsample", requires={"torch": INSTALL}
)
_step = partial(StepSpec, acts_on="network", requires={"torch": INSTALL})
# SKADA's losses import skorch.
_loss = partial(_step, requires={"torch": INSTALL, "skorch": INSTALL})
_LOSSES, _AFTER = "bcida_plugins.networks.losses", "bcida_plugins.networks.after_training"
_MCC = "mcc:weight=$confusion,temperature=$temperature"


@hookimpl
def bcida_methods() -> list[MethodSpec]:
    return [
        network(
            "shallow-net",
            "bcida_plugins.networks.shallow:ShallowNet",
            summary="ShallowConvNet on the pooled source",
            bands={"imagery": (0, 38)},
            citation="Schirrmeister et al. 2017, Human Brain Mapping 38(11)",
        ),
        network(
            "eegnet",
            "bcida_plugins.networks.eegnet:EEGNet",
            summary="EEGNet on the pooled source",
            citation="Lawhern et al. 2018, Journal of Neural Engineering 15(5)",
        ),
        MethodSpec(
            "eegnet-mcc",
            "eegnet",
            steps=["ea:enabled=$align", _MCC],
            summary="EEGNet with Euclidean alignment and minimum class confusion",
            twin="eegnet",
        ),
    ]


@hookimpl
def bcida_steps() -> list[StepSpec]:
    return [
        _step(
            "adabn",
            f"{_AFTER}:AdaBN",
            summary="Batch normalisation by the target's own statistics",
            access=("unlabeled", "source-free", "online"),
            citation="Li et al. 2016, arXiv:1603.04779",
        ),
        _loss(
            "adversarial",
            f"{_LOSSES}:Adversarial",
            summary="Features from which a discriminator cannot tell source and target",
            citation="Ganin et al. 2016, arXiv:1505.07818",
        ),
        _loss(
            "mcc",
            f"{_LOSSES}:ClassConfusion",
            summary="Minimum class confusion on the target's trials",
            citation="Jin et al. 2020, arXiv:1912.03699",
        ),
        _loss(
            "deep-coral",
            f"{_LOSSES}:DeepCoral",
            summary="Features of equal covariance in source and target",
            citation="Sun and Saenko 2016, arXiv:1607.01719",
        ),
        _step(
            "tent",
            f"{_AFTER}:Tent",
            summary="Entropy minimisation as trials arrive",
            access="online",
            developed_on=["bci-iv-2b"],
            citation="Wang et al. 2021, arXiv:2006.10726",
        ),
        _step(
            "fine-tune",
            f"{_AFTER}:FineTune",
            summary="Further training on the target's labelled trials",
            access=("calibration", "feedback"),
        ),
    ]
