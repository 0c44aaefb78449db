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
_ADVERSARIES = "bcida_plugins.networks.adversaries"
_ENTROPY = "bcida_plugins.networks.entropy"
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
            f"{_ADVERSARIES}:Adversarial",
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
        _loss(
            "dan",
            f"{_LOSSES}:MeanDiscrepancy",
            summary="Features of small maximum mean discrepancy between source and target",
            citation="Long et al. 2015, arXiv:1502.02791",
        ),
        _loss(
            "cdan",
            f"{_ADVERSARIES}:ConditionalAdversarial",
            summary="Features that hide the domain within each predicted class",
            citation="Long et al. 2018, arXiv:1705.10667",
        ),
        _loss(
            "mdd",
            f"{_ADVERSARIES}:MarginDisparity",
            summary="Features on which no second classifier can differ on the target alone",
            citation="Zhang et al. 2019, arXiv:1904.05801",
        ),
        _step(
            "shot",
            f"{_ENTROPY}:Shot",
            summary="Features fitted to the frozen last layer, without the source",
            access="source-free",
            citation="Liang et al. 2020, arXiv:2002.08546",
        ),
        _step(
            "t-time",
            f"{_ENTROPY}:TTime",
            summary="Information maximisation on the latest trials, after each one",
            access="online",
            citation="Li et al. 2024, IEEE Transactions on Biomedical Engineering 71(2)",
        ),
        _step(
            "tent",
            f"{_ENTROPY}:Tent",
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
