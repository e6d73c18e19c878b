import runpy
from pathlib import Path

from fsmdm_ros.nodes.start.arguments import config_keys


def test_the_parameter_tables_are_current():
    tables = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "tables.py"))
    page = tables["PAGE"].read_text(encoding="utf-8")
    assert page == tables["updated_page"](), "run `make reference`"
    assert all(page.count(f"\n| `{name}` |") >= 1 for name in config_keys())
