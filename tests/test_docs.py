import ast
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import cashcast
from forecasting.models._pooled.history import History
from forecasting.models.fleet.hyperparameters import Hyperparameters
from forecasting.models.fleet.kept_calendar import KeptCalendar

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


def test_the_kernels_of_fleet_are_those_of_its_code():
    text = (
        (ROOT / "docs" / "fleet.md").read_text("utf-8").partition("## The kernels")[2].partition("\n## ")[0]
    )
    rows = [line.replace("`", "").split(" | ") for line in text.splitlines() if line.startswith("| `")]
    panel = cashcast.synthetic_fleet(1, 30)
    unfitted = Hyperparameters(KeptCalendar("gregorian", (5, 6)), np.empty(0))
    kernels = unfitted.covariance(History.of(panel, 30), panel.calendar, 1).kernels
    priors = {name[2:]: ast.literal_eval(prior) for name, prior, _ in rows}
    assert priors == {name: kernel.prior_sd for name, kernel in kernels.items()}
