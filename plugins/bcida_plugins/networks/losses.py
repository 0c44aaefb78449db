"""Steps that add a loss on unlabelled target trials to a network's training."""

from dataclasses import dataclass

from skada.deep.losses import dan_loss, deepcoral_loss, mcc_loss
from torch import Tensor

from bcida_bench.networks import Batch, Network
from bcida_plugins.toolbox.validation import check_number


@dataclass
class ClassConfusion:
    """Jin et al. 2020: penalises probability that a target trial shares between classes.

    The defaults are those of the DeepTransferEEG benchmark.

    Parameters
    ----------
    weight : float
        Multiplies the confusion.
    temperature : float
        Divides the logits, so that the network seems less certain.
    """

    weight: float = 1.0
    temperature: float = 2.0

    def check(self, network: Network) -> None:
        check_number("the weight of the confusion", self.weight)
        check_number("temperature", self.temperature, strict=True)

    def loss(self, batch: Batch) -> Tensor:
        return self.weight * mcc_loss(batch.target_logits, T=self.temperature)


@dataclass
class DeepCoral:
    """Sun and Saenko 2016: the distance between the covariances of the two sides' features.

    Parameters
    ----------
    weight : float
        Multiplies the distance.
    """

    weight: float = 1.0

    def check(self, network: Network) -> None:
        check_number("weight", self.weight)

    def loss(self, batch: Batch) -> Tensor:
        source, target = batch.source_features, batch.target_features
        if target is None or min(len(source), len(target)) < 2:
            return source.new_zeros(())
        return self.weight * deepcoral_loss(source, target)


@dataclass
class MeanDiscrepancy:
    """DAN (Long et al. 2015): the maximum mean discrepancy between the two sides' features.

    SKADA computes it, with 33 kernels whose widths lie around the median distance.

    Parameters
    ----------
    weight : float
        Multiplies the discrepancy.
    """

    weight: float = 1.0

    def check(self, network: Network) -> None:
        check_number("weight", self.weight)

    def loss(self, batch: Batch) -> Tensor:
        source, target = batch.source_features, batch.target_features
        if target is None or min(len(source), len(target)) < 2:
            return source.new_zeros(())
        return self.weight * dan_loss(source, target)
