"""The control ``eyes`` behind a method's own cleaning steps, to see whether those were enough."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from bcida_bench._audit.electrodes import FOREHEAD, named
from bcida_bench._contract.specs import Context
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_methods


def after_cleaning(
    methods: Sequence[Method], classifiers: Sequence[str], context: Context
) -> Iterator[Method]:
    """Each classifier behind each distinct cleaning, which gets every channel to work with."""
    rows = "-".join(str(context.ch_names.index(name)) for name in named(context.ch_names, FOREHEAD))
    for cleaning in filter(None, dict.fromkeys(map(_cleaning, methods))):
        for classifier in classifiers:
            (chain,) = resolve_methods(f"{cleaning}+control-pick:rows={rows}+{classifier}", False)
            yield replace(chain, label=f"{cleaning}+{classifier}")


def _cleaning(method: Method) -> str:
    """A chain's steps up to the last that needs time series, as ``--method`` writes them."""
    steps = list(method.steps)
    while steps and steps[-1].spec.input != "epochs":
        steps.pop()
    arguments = [step.argument for step in steps]
    return "+".join(arguments) if all(arguments) else ""
