import runpy
from pathlib import Path

from fsmdm_ros.nodes.start.arguments import ARGUMENTS, parameters_of


def test_the_parameter_tables_are_current():
    tables = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "tables.py"))
    page = tables["PAGE"].read_text(encoding="utf-8")
    assert page == tables["updated_page"](), "run `make reference`"
    assert all(f"\n| `{name}` " in page for each in ARGUMENTS for name in parameters_of(each))
