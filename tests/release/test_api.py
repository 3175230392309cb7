"""Programs written against a release keep working. `stored/api_*.json` was written by each release."""

import json
import runpy
from functools import cache
from pathlib import Path

import pytest

HERE = Path(__file__).parent
# Each is in the changelog.
NEW_DEFAULTS = {"history_days POSITIONAL_OR_KEYWORD=798": "history_days POSITIONAL_OR_KEYWORD=1162"}


@cache
def todays_surface():
    return runpy.run_path(str(HERE / "surface.py"))["surface"]()


def positional(arguments):
    return [one.partition("=")[0] for one in arguments if "POSITIONAL" in one]


@pytest.mark.parametrize("release", sorted(HERE.glob("stored/api_*.json")), ids=lambda path: path.stem)
def test_names_arguments_flags_config_keys_and_outputs_are_all_still_there(release):
    then = json.loads(release.read_text())
    now = todays_surface()
    lost = {
        (part, name): {NEW_DEFAULTS.get(one, one) for one in entries} - set(now[part][name])
        if name in now[part]
        else "gone"
        for part in then
        for name, entries in then[part].items()
    }
    assert not {where: what for where, what in lost.items() if what}
    for name, old in then["signatures"].items():
        new = now["signatures"][name]
        assert positional(new)[: len(positional(old))] == positional(old), name
        assert all("=" in one or "VAR_" in one for one in set(new) - set(old)), name
