"""Rewrite frontal_kernels/specialisations.txt from the kernel cache. Run `make test` and `make bench` first."""

import pickle
from contextlib import suppress

from frontal_kernels import specialisations, store
from frontal_kernels.cache import entry_name
from frontal_kernels.levels import own_level
from frontal_kernels.stamp import is_ours, stamp_of


def current_lines():
    """Of the entries that today's code would use."""
    for name in store.names():
        with suppress(Exception):  # it is from other code
            arguments, (_, description, *_) = pickle.loads(store.read(name))
            if is_ours(description.modname):
                line = specialisations.line_for(
                    f"{description.modname}:{description.qualname.split('.')[-1]}", arguments
                )
                kernel, kinds = specialisations.parsed(line)
                stamp = stamp_of(kernel._made, kinds, trusting=True)
                if name in (entry_name(stamp), entry_name(stamp, own_level())):
                    yield line


if __name__ == "__main__":
    lines = sorted(set(current_lines()))
    specialisations.LISTING.write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"{len(lines)} specialisations")
