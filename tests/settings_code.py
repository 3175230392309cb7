"""Writes the two modules that spell the declared settings out for pydantic, mypy and editors.

Run it through `python tests/reference_page.py`. It imports neither module, so they may be out of date.
"""

import re
import subprocess
import sys
from pathlib import Path

from cashcast.config.declarations import READING, RECORDING, SETTINGS

CONFIG = Path(__file__).parent.parent / "cashcast" / "config"
NOTICE = "Generated from `declarations/` by `python tests/reference_page.py`. Do not edit it."
# ruff drops the imports that turn out to be unused.
FIELDS_OPENING = f'''"""The settings as fields of pydantic models.

{NOTICE}
"""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from cashcast.config.loading import ConfigModel
from cashcast.config.rates import Rate, Share
'''
KEYWORDS_OPENING = f'''"""The settings as keyword arguments, for type checkers and editors.

{NOTICE}
"""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

from cashcast.config.argument_types import Data as Data
from cashcast.config.argument_types import ModelSpec, PolicySpec
from cashcast.config.argument_types import Source as Source
'''
# The functions that take these name them in their own signatures.
OWN_ARGUMENTS = ("data", "balances")
# The other jobs return a table, and write no folder.
OF_BACKTESTS = ("out", "overwrite")


def field_line(setting):
    name, checked, default = setting.name, setting.kind.checked, setting.default
    if isinstance(default, list):
        return f"{name}: {checked} = Field(default={default!r})"
    if default is None and checked != "Any":
        return f"{name}: {checked} | None = None"
    return f"{name}: {checked} = {default!r}"


def keyword_line(setting):
    return f"{setting.name}: {setting.kind.keyword} | None"


def class_code(heading, line_of, settings):
    body = "".join(f"    {line_of(setting)}\n" for setting in settings)
    return f"\n\nclass {heading}:\n{body}"


def fields_module():
    own_types = re.findall(r"^([A-Z]\w+) = ", (CONFIG / "checks.py").read_text("utf-8"), re.MULTILINE)
    of_jobs = [setting for setting in SETTINGS.values() if setting not in (*READING, *RECORDING)]
    return (
        FIELDS_OPENING
        + f"from cashcast.config.checks import {', '.join(own_types)}\n"
        + class_code("ReadingFields(ConfigModel)", field_line, READING)
        + class_code("RecordingFields(ConfigModel)", field_line, RECORDING)
        + class_code("JobFields(ConfigModel)", field_line, of_jobs)
    )


def keywords_module():
    # Each setting goes into the first class whose condition it meets.
    conditions = {
        "ReadingKeywords(TypedDict": lambda setting: setting in READING,
        "_Shared(TypedDict": lambda setting: setting.for_log_model and setting.rescore,
        "ModelKeywords(_Shared": lambda setting: setting.for_log_model,
        "CostKeywords(_Shared": lambda setting: setting.rescore,
        "JobKeywords(ReadingKeywords, ModelKeywords, CostKeywords": lambda one: one.name not in OF_BACKTESTS,
        "BacktestKeywords(JobKeywords": lambda setting: True,
    }
    left = [setting for setting in SETTINGS.values() if setting.name not in OWN_ARGUMENTS]
    code = KEYWORDS_OPENING
    for heading, belongs in conditions.items():
        code += class_code(f"{heading}, total=False)", keyword_line, filter(belongs, left))
        left = [setting for setting in left if not belongs(setting)]
    return code


def tidied(code, path):
    """Formatted, with only the imports that it needs. A type that is defined nowhere is refused."""
    for action in (["check", "--fix"], ["format"]):
        command = [sys.executable, "-m", "ruff", *action, "--no-cache", "--stdin-filename", str(path), "-"]
        done = subprocess.run(
            command, input=code, capture_output=True, encoding="utf-8", cwd=CONFIG.parent.parent
        )
        if done.returncode:
            raise ValueError(f"The declarations give a faulty {path.name}:\n{done.stderr}")
        code = done.stdout
    return code


def modules():
    """The code that each generated file should hold, by its path."""
    drafts = {CONFIG / "fields.py": fields_module(), CONFIG / "keywords.py": keywords_module()}
    return {path: tidied(code, path) for path, code in drafts.items()}
