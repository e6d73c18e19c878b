"""Rewrite the parameter tables at the end of reference.md from the code: `make reference`."""

from pathlib import Path

from fsmdm_ros.nodes.start.arguments import ARGUMENTS

PAGE = Path(__file__).with_name("reference.md")
MARK = "<!-- `make reference` writes everything below. -->\n"


def row(heading: str, name: str, section: list[str]) -> str:
    takers = {each: ARGUMENTS[each][heading] for each in section}
    takers = {command: group[name] for command, group in takers.items() if name in group}
    declared = takers.get("run") or next(iter(takers.values()))
    default = f"`{declared.default_text}`" if declared.default_text else ""
    if others := [command for command, each in takers.items() if each.default != declared.default]:
        other = takers[others[0]].default_text
        default += f" ({f'`{other}`' if other else 'unset'} in {', '.join(others)})"
    meaning = declared.help.replace("|", r"\|").replace("<", r"\<")
    if declared.choices and not all(choice in meaning for choice in declared.choices):
        meaning += ": " + ", ".join(declared.choices)
    if len(takers) < len(section):
        absent = [command for command in section if command not in takers]
        few = len(takers) < len(absent)
        meaning += f" *(only {', '.join(takers)})*" if few else f" *(not {', '.join(absent)})*"
    unit = f" ({declared.unit})" if declared.unit else ""
    return f"| `{name}`{unit} | {meaning} | {default.strip()} |\n"


def updated_page() -> str:
    page = PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK
    for heading in dict.fromkeys(heading for groups in ARGUMENTS.values() for heading in groups):
        section = [command for command, groups in ARGUMENTS.items() if heading in groups]
        names = dict.fromkeys(name for command in section for name in ARGUMENTS[command][heading])
        takers = "every command" if len(section) == len(ARGUMENTS) else ", ".join(section)
        page += f"\n### {heading.capitalize()} ({takers})\n\n"
        page += "| Name | Meaning | Default |\n|---|---|---|\n"
        page += "".join(row(heading, name, section) for name in names)
    return page


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
