import pytest
import yaml

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files import yaml_files


@pytest.fixture(params=[yaml_files._PARSER, yaml.BaseLoader], ids=["installed", "pure Python"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(yaml_files, "_PARSER", request.param)

    def read(text, encoding="utf-8"):
        (tmp_path / "file.yaml").write_text(text, encoding=encoding)
        return yaml_files.read_yaml(tmp_path / "file.yaml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_scalars_stay_text(read, encoding):
    text = "# größe\n007: [0x1151, no, 1_000, 12:30, 1.50, 'null', null, !!python/name:id x]\nb:\n"
    values = ["0x1151", "no", "1_000", "12:30", "1.50", "null", "", "x"]
    assert read(text, encoding) == {"007": values, "b": ""}


def test_aliases_and_merges_work(read):
    document = read("a: &ceiling {z: 3, x: 0}\nb: {<<: *ceiling, x: 1}\nc: *ceiling\n")
    assert document["b"] == {"z": "3", "x": "1"}
    assert document["c"] == document["a"]
    assert read("# nothing yet\n") == {}


ALIAS_BOMB = "a0: &a0 x\n" + "".join(
    f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * 10)}]\n" for level in range(1, 12)
)
ALIAS_TOWER = "a0: &a0 x\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3: 'a' is listed twice"),
        ("a:\n\tb: 1\n", "line 2 is not valid YAML"),
        ("a: [1, 2\n", "not valid YAML"),
        ("a: \x07\n", "not valid YAML"),
        ("a: 1\n---\na: 2\n", "several YAML documents"),
        ("a: {anchor}: 1\n", "not valid YAML"),
        ("[a]: 1\n", "a key is a list"),
        ("a: &loop [*loop]\n", "names nothing above it"),
        ("[" * 100_000, "levels deep|nesting depth"),
        (ALIAS_TOWER, "levels deep"),
        (ALIAS_BOMB, "counting aliases"),
        ("#" * (2**20 + 1), "over the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_yaml_gets_one_line(read, text, message):
    with pytest.raises(InputError, match=message) as raised:
        read(text)
    assert "\n" not in str(raised.value)
