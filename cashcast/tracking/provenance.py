"""When a job ran, and what started it. Nothing here imports MLflow."""

import inspect
import os
import re
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from types import FrameType
from typing import Any

_UNKNOWN_COMMAND = "unknown"
# What stands before the host. A password may hold an unescaped / or @.
_LOGIN_IN_URL = re.compile(r"://([^/\s:]*:\S*|[^/\s]*)@")
_NAMED_SECRET = re.compile(r"(?i)((?:password|pwd|secret|token|api_?key|signature|\bsig)=)[^&;\s]+")


@dataclass(frozen=True)
class Provenance:
    """`command` is the command line, or the script and function that called cashcast."""

    started: datetime
    ended: datetime
    command: str
    version: str

    @classmethod
    def since(cls, started: datetime) -> "Provenance":
        """That of the present job, which ends now."""
        return cls(started, now(), _command(), version("cashcast"))

    @classmethod
    def from_about(cls, about: Mapping[str, Any]) -> "Provenance":
        """That of a result. Up to format 4, a result knows only when it was finished."""
        return cls(
            started=datetime.fromisoformat(about.get("started", about["created"])),
            ended=datetime.fromisoformat(about.get("ended", about["created"])),
            command=about.get("command", _UNKNOWN_COMMAND),
            version=about["versions"]["cashcast"],
        )

    def to_about(self) -> dict[str, str]:
        return {
            "started": self.started.isoformat(timespec="milliseconds"),
            "ended": self.ended.isoformat(timespec="milliseconds"),
            "command": self.command,
        }


def now() -> datetime:
    return datetime.now(UTC)


def without_secrets(text: str) -> str:
    """Without the user and password of a URL, or a value such as that of `token=`."""
    text = _LOGIN_IN_URL.sub("://", text)
    return _NAMED_SECRET.sub(r"\1...", text)


def _command() -> str:
    frames = _call_stack()
    modules = [str(frame.f_globals.get("__name__")) for frame in frames]
    if "cashcast.cli" in modules:
        # A script's own arguments are never recorded: there is no telling which of them are secret.
        return shlex.join(["cashcast", *map(without_secrets, sys.argv[1:])])
    for frame, module in zip(frames, modules, strict=True):
        # Decorators leave frames of contextlib between our own.
        if module.partition(".")[0] not in ("cashcast", "contextlib"):
            return _describe_caller(frame)
    return _UNKNOWN_COMMAND


def _call_stack() -> list[FrameType]:
    """From the innermost call outwards."""
    frames = []
    frame = inspect.currentframe()
    while frame is not None:
        frames.append(frame)
        frame = frame.f_back
    return frames


def _describe_caller(frame: FrameType) -> str:
    """Such as 'study.py:main'. A notebook's cells have no file, so Jupyter is asked for its name."""
    file = frame.f_globals.get("__file__") or os.environ.get("JPY_SESSION_NAME")
    script = Path(file).name if file else "interactive Python"
    function = frame.f_code.co_qualname
    return script if function == "<module>" else f"{script}:{function}"
