"""Markdown tables, and the marked regions of a page that hold them."""

import re
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines)


def figure(value: float) -> str:
    """Three significant digits, and no exponent on large numbers."""
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def region(name: str, content: str) -> str:
    return f"<!-- {name}:start -->\n\n{content}\n\n<!-- {name}:end -->"


def fill(page: str, name: str, content: str) -> tuple[str, int]:
    """The page with new content between the markers called `name`, and how many such regions it has."""
    return re.subn(
        f"<!-- {name}:start -->.*?<!-- {name}:end -->", lambda _: region(name, content), page, flags=re.DOTALL
    )
