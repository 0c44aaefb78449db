"""What ``compare --dry-run`` prints."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from bcida_bench._cli.options import say
from bcida_bench._contract.boards import BoardKey
from bcida_bench._data.downloads import Shortfall
from bcida_bench._data.room import check_disk, free_disk, in_bytes, memory
from bcida_bench._engine.budget import per_worker, workers_for
from bcida_bench._engine.forecast import Forecast, forecast
from bcida_bench._engine.needs import shortfall, suite_shortfall
from bcida_bench._engine.run import open_loader
from bcida_bench._engine.runtime import Runtime
from bcida_bench._study.request import Resolved
from bcida_bench._study.suite_files import load_suite


def dry_run(
    suite_name: str | None,
    locations: Sequence[str],
    resolve: Callable[[], Resolved],
    runtime: Runtime,
) -> None:
    """Downloads nothing. Raises the ``InputError`` of a run that cannot fit, after the plan."""
    if suite_name and (lacking := suite_shortfall(suite := load_suite(suite_name), locations)):
        keys = (board for setup in suite.setups for board in setup.boards)
        return _before_download(keys, lacking)
    resolved = resolve()
    experiments = resolved.experiments
    say(f"Methods: {', '.join(method.label for method in resolved.methods)}")
    lacking = shortfall(experiments)
    if lacking or lacking.unknown:
        keys = (board for experiment in experiments for board in experiment.boards)
        return _before_download(keys, lacking)
    with open_loader(runtime) as loader:
        plan = forecast(experiments, resolved.methods, resolved.seeds, loader)
    root, (held, label) = loader.cache.root, plan.largest
    for line in (*_table(plan), *(f"Note: {note}" for note in (*resolved.notes, *plan.notes))):
        say(line)
    if resolved.audit:
        say("Note: the audit's controls are not counted; how many run depends on what they find")
    if plan.sampled:
        say(f"Estimated from the first subjects of {', '.join(plan.sampled)}.")
    say("Download: nothing")
    more = f"about {in_bytes(plan.disk)}" if plan.disk else "nothing"
    say(f"Disk: {more} more in {root}, which has {in_bytes(free_disk(root))} free")
    if held:
        free = in_bytes(memory()[0])
        say(f"Memory: about {in_bytes(per_worker(held))} a worker (for {label}), of {free} free")
        workers = "on the cluster" if runtime.scheduler else workers_for(held, label, runtime)
        say(f"Workers: {workers}")
    return check_disk(root, plan.disk)


def _before_download(boards: Iterable[BoardKey], lacking: Shortfall) -> None:
    say("Boards:")
    for board in boards:
        say(f"  {board}")
    say(f"Download: {lacking.measured()}")
    say("Folds, disk and memory can be told once the data is here: `bcida-bench fetch` gets it.")


def _table(plan: Forecast) -> Iterator[str]:
    yield "to run  cached  skipped  board (a fold counts once for each method and seed)"
    for board, count in plan.boards.items():
        yield f"{count.to_run:6.0f}  {count.cached:6.0f}  {count.skipped:7.0f}  {board}"
