"""The generated blocks of a Markdown page, each between `<!-- name -->` and `<!-- /name -->`."""

import re
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def metres(value: float) -> str:
    return f"{value:.3f}" if value < 10 else f"{value:.1f}"


def replace_block(page: str, name: str, text: str) -> str:
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    block = re.compile(f"{start}.*?{end}", re.DOTALL)
    if not block.search(page):
        raise ValueError(f"the page has no {start} ... {end}: add the two markers")
    return block.sub(lambda _: f"{start}\n{text}\n{end}", page)


def replace_rows(page: str, rows: Iterable[Sequence[str]]) -> str:
    """Renew the table rows that `page` has, by their first cell, in the columns that it has."""
    by_name = {row[0]: row for row in rows}

    def renew(old: re.Match[str]) -> str:
        cells = by_name.get(old[1], ())[: old[0].count("|") - 1]
        return "| " + " | ".join(cells) + " |" if cells else old[0]

    return re.sub(r"^\| (.+?) \|.*", renew, page, flags=re.M)
