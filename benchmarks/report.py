"""Write the tables and plots of the performance page from a results file."""

import json
from pathlib import Path

from . import markdown, plots, results, tables


def report(csv: Path, page: Path, images: Path) -> None:
    """Fill the regions that `page` marks, and leave its other text. A new page gets every region."""
    rows, machine = results.read(csv), json.loads(csv.with_suffix(".json").read_text())
    regions = {
        "hardware": tables.hardware(machine),
        "targets": tables.floors(rows),
        "limits": tables.limits(rows),
        "runs": tables.runs(rows),
        "exponents": tables.exponents(rows),
        "factors": tables.factors(rows),
        "phases": tables.phases(rows, machine),
    }
    blank = "# Performance\n" + "".join(f"\n## {name.title()}\n\n{markdown.region(name, '')}\n" for name in regions)
    text = page.read_text(encoding="utf-8") if page.exists() else blank
    for name, content in regions.items():
        text, found = markdown.fill(text, name, content)
        if not found:
            print(f"{page} has no region <!-- {name}:start --> ... <!-- {name}:end -->; left out")
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, encoding="utf-8")
    print("wrote", page, *plots.draw(rows, images))
