"""Run many methods on a suite with no work done twice, and hand over each as soon as may be."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bcida_bench._engine.run import run_experiments
from bcida_bench._engine.runtime import Runtime
from bcida_bench._leaderboard.boards import edition
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench._runs.tables import RunTables
from bcida_bench._study.experiment import Experiment
from bcida_bench._study.suites import Suite


@dataclass(frozen=True)
class Pair:
    """A method and its twin."""

    method: Method
    twin: Method | None

    @classmethod
    def of(cls, argument: str, with_twin: bool = True) -> "Pair":
        method, *companions = resolve_methods([argument])
        twins = (other for other in companions if with_twin and other.label == method.twin)
        return cls(method, next(twins, None))

    @property
    def is_network(self) -> bool:
        return "torch" in self.method.spec.requires


@dataclass(frozen=True, eq=False)
class EntryOrder:
    """All that has to be run for one entry."""

    pair: Pair
    suite: Suite
    seeds: tuple[int, ...]

    @property
    def label(self) -> str:
        return self.pair.method.label


def batches(orders: Iterable[EntryOrder]) -> list[list[EntryOrder]]:
    """A suite's quick methods share one run. Networks take long, so each has its own, after all."""
    quick, networks = defaultdict(list), []
    for order in orders:
        if order.pair.is_network:
            networks.append([order])
        else:
            quick[edition(order.suite), order.seeds].append(order)
    return [*quick.values(), *networks]


def run_batch(
    orders: Iterable[EntryOrder],
    experiments: Sequence[Experiment],
    seeds: Sequence[int],
    runtime: Runtime,
) -> RunTables:
    methods: dict[str, Method] = {}
    for order in orders:
        methods[order.label] = order.pair.method
        if twin := order.pair.twin:
            methods.setdefault(twin.label, twin)
    return run_experiments(experiments, list(methods.values()), seeds, runtime)
