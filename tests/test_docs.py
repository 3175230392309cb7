import ast
import re
import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import cashcast
from forecasting.models._pooled.history import History
from forecasting.models.fleet.customs import Customs
from forecasting.models.fleet.learning import Lessons

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_examples_run(page):
    scope = {"__name__": "__main__"}
    for example in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(example, page.name, "exec"), scope)


def test_links_lead_to_files():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_reference_is_that_of_the_code():
    written = runpy.run_path(str(ROOT / "tests" / "reference_page.py"))["page"]()
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == written, "Run tests/reference_page.py"


def test_the_generated_modules_are_those_of_the_declarations():
    modules = runpy.run_path(str(ROOT / "tests" / "settings_code.py"))["modules"]()
    assert sorted(path.name for path in modules) == ["fields.py", "keywords.py"]
    for path, code in modules.items():
        assert path.read_text("utf-8") == code, "Run tests/reference_page.py"


def test_the_constants_of_fleet_are_those_of_its_code():
    text = (ROOT / "docs" / "fleet_constants.md").read_text("utf-8")
    rows = [line.replace("`", "").split(" | ") for line in text.splitlines() if line.startswith("| `")]
    panel = cashcast.synthetic_fleet(1, 30)
    _, covariance = Lessons(Customs("gregorian", (5, 6)), np.empty(0)).describe(
        History.of(panel, 30), panel.calendar, 1
    )
    priors = {row[0][2:]: ast.literal_eval(row[1]) for row in rows if len(row) == 3}
    assert priors == {name: kernel.sizes for name, kernel in covariance.kernels.items()}

    in_code = {
        (path.stem, name.id.lstrip("_")): getattr(
            import_module(f"forecasting.models.{folder}.{path.stem}"), name.id
        )
        for folder in ("fleet", "_pooled")
        for path in (ROOT / "forecasting" / "models" / folder).glob("[a-z]*.py")
        for line in ast.parse(path.read_text("utf-8")).body
        if isinstance(line, ast.Assign)
        for name in ast.walk(line.targets[0])
        if isinstance(name, ast.Name)
    }
    for file, names, values, _ in (row for row in rows if len(row) == 4):
        found = np.hstack([in_code.pop((file[2:], name)) for name in names.split(", ")])
        assert found.tolist() == [float(value) for value in values.split(", ")], names
    numbers = {name for (_, name), value in in_code.items() if np.asarray(value).dtype.kind in "if"}
    of_calendars = {"THURSDAY", "FRIDAY", "SATURDAY", "LUNATION"}
    labels = {"CENTRE_FEATURES", "FLEET", "GRID", "SCORES", "SHAPES", "CLOSURES"}
    assert numbers == of_calendars | labels | {"VALUES_AT_ONCE", "MOST_SHORT_KEYS"}
