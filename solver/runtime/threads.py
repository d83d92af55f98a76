"""Interim names for the callers that are not yet on `frontal_kernels.workers`."""

from contextlib import nullcontext

from frontal_kernels import workers as _workers
from frontal_kernels.workers import checkpoint, run_shared  # noqa: F401

from .pool import computing


def at_most(_):
    return nullcontext()


def stopped_by(stopping):
    return _workers.polling(lambda _: 1 // (not stopping.is_set()) - 1)


def run_in_order(task, prerequisites, workers):
    with computing(workers):
        if any(prerequisites):
            return _workers.run_in_order(task, prerequisites)
        run_shared(task, len(prerequisites))
