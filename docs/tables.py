"""Rewrite the parameter tables at the end of reference.md from the code: `make reference`."""

from pathlib import Path

from fsmdm_ros.nodes.start.arguments import ARGUMENTS, parameters_of

PAGE = Path(__file__).with_name("reference.md")
MARK = "<!-- `make reference` writes everything below. -->\n"


def row(name: str) -> str:
    takers = {
        command: parameters[name]
        for command in ARGUMENTS
        if name in (parameters := parameters_of(command))
    }
    declared = takers.get("run") or next(iter(takers.values()))
    default = f"`{declared.default_text}`" if declared.default_text else ""
    if others := [command for command, each in takers.items() if each.default != declared.default]:
        other = takers[others[0]].default_text
        default += f" ({f'`{other}`' if other else 'unset'} in {', '.join(others)})"
    commands = "all" if len(takers) == len(ARGUMENTS) else ", ".join(takers)
    meaning = declared.help.replace("|", r"\|").replace("<", r"\<")
    return f"| `{name}` | {meaning} | {declared.accepts} | {default} | {commands} |\n"


def updated_page() -> str:
    headings: dict[str, dict[str, None]] = {}
    for groups in ARGUMENTS.values():
        for heading, parameters in groups.items():
            headings.setdefault(heading, {}).update(dict.fromkeys(parameters))
    page = PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK
    for heading, names in headings.items():
        page += f"\n### {heading.capitalize()}\n\n"
        page += "| Name | Meaning | Takes | Default | Commands |\n|---|---|---|---|---|\n"
        page += "".join(map(row, names))
    return page


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
