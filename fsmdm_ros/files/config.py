"""The user's one YAML file: flat keys, named as the launch arguments and the flags are."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.core.parameters import Parameter
from fsmdm_ros.files.yaml_files import is_yaml, read_yaml

_PATH_KEYS = ("anchors", "recording", "truth", "output", "picture")


def read_config(path: str | Path, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """Return the parsed values of the keys that have one. Paths are relative to the file.

    Where the anchors are listed inline, `anchors` is the file itself.
    """
    path = Path(path)
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a list of settings: write one `name: value` a line")
    values = {}
    for key, value in document.items():
        if key not in parameters:
            raise InputError(f"{path}: {key!r} is not a setting: {_cure(key, value, parameters)}")
        if key == "anchors" and not isinstance(value, str):
            if not is_yaml(path):
                raise InputError(f"{path} lists anchors: end its name in .yaml")
            value = path.name
        if isinstance(value, dict):
            raise InputError(f"{path}: {key} has keys under it: give {parameters[key].accepts}")
        if value != "":
            values[key] = parameters[key].parse(f"{path}: {key}", value)
    for key in values.keys() & _PATH_KEYS:
        values[key] = str(path.parent / Path(values[key]).expanduser())
    return values


def _cure(key: str, value: Any, parameters: Mapping[str, Parameter]) -> str:
    if isinstance(value, dict) and value.keys() & {"ros__parameters", *parameters}:
        return "this file is flat, so move the settings under it to the top level"
    similar = difflib.get_close_matches(key.lower().replace("-", "_"), parameters, n=1)
    return f"did you mean {similar[0]}?" if similar else "`fsmdm run --help` lists them"
