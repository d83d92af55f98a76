"""The measured tables of the cluster page."""

from .markdown import figure, table
from .results import Row

_NAMES = {"local": "No cluster, two threads", "one": "One worker", "two": "Two workers"}


def speed(runs: dict[str, Row]) -> str:
    local, one, two = (runs[name] for name in _NAMES)
    times = [
        [label, *map(figure, (run["analysis"], _eliminating(run), run["solve"], _whole(run))), f"{run['residual']:.0e}"]
        for label, run in zip(_NAMES.values(), (local, one, two))
    ]
    moved = two["traffic"] - two["matrix_traffic"]
    ratios = [
        _held_to("Speed-up of two workers over one, factoring", _eliminating(one) / _eliminating(two), least=1.6),
        _held_to("The same with the client's analysis", one["factorize"] / two["factorize"], least=1.6),
        _held_to("Whole job on two workers, over the local run", _whole(two) / _whole(local), most=1.4),
        _held_to("Bytes moved while factoring, `A` aside, over `M.nbytes`", moved / two["nbytes"], most=0.1),
    ]
    return "\n\n".join(
        [
            f"`{two['problem']}`, {two['n']:,} unknowns, one run each, in seconds. Each worker has one thread.",
            table(["", "analysis", "factoring", "solve", "whole job", "residual"], times),
            table(["", "measured", "target", "met"], ratios),
            f"Starting two workers took another {figure(two['start'])} s. `M.nbytes` is {_mb(two['nbytes'])} MB. "
            f"The loopback interface carried {_mb(two['traffic'])} MB, of which {_mb(two['matrix_traffic'])} MB "
            "were the rows of `A` on their way to the scheduler and from there to a worker.",
        ]
    )


def memory(runs: dict[str, Row]) -> str:
    local = runs["unlimited"]
    opening = f"`{local['problem']}`, {local['n']:,} unknowns. With no cluster the peak is {_mb(local['peak'])} MB."
    if (run := runs.get("limited")) is None:
        return f"{opening} Four workers, each limited to under half of that, did not solve it."
    header = ["workers", "limit each, MB", "highest worker peak, MB", "client and scheduler peak, MB", "workers lost"]
    sizes = [_mb(run[name]) for name in ("limit", "worker_peak", "peak")]
    row = [4, *sizes, run["workers_lost"], figure(_whole(run)), f"{run['residual']:.0e}"]
    return f"{opening}\n\n{table([*header, 'seconds', 'residual'], [row])}"


def levels(run: Row) -> str:
    rows = [
        [*(f"{level[name]:,}" for name in ("level", "fronts", "rows", "boundary")), figure(level["seconds"])]
        + [_mb(level["nbytes"]), _mb(level["update_bytes"])]
        for level in run["levels"]
    ]
    header = ["level", "fronts", "rows", "boundary", "seconds", "MB kept", "MB of updates"]
    return f"`{run['problem']}` on one worker:\n\n{table(header, rows)}"


def _held_to(name: str, value: float, least: float = 0.0, most: float = float("inf")) -> list[str]:
    target = f"at least {least}" if least else f"at most {most}"
    return [name, figure(value), target, "yes" if least <= value <= most else "**no**"]


def _eliminating(run: Row) -> float:
    return run["factorize"] - run["analysis"]


def _whole(run: Row) -> float:
    return run["factorize"] + run["solve"]


def _mb(nbytes: float) -> str:
    return figure(nbytes / 1e6)
