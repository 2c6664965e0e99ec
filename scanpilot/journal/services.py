"""The folders in which this user's services have kept their runs, so that a watch can find their journals."""

import json
from contextlib import suppress
from pathlib import Path

from platformdirs import user_state_path

from scanpilot.errors import OutputError
from scanpilot.formats.output import write_json

REMEMBERED_FOLDERS = 16


def _file() -> Path:
    return user_state_path("scanpilot", appauthor=False) / "services.json"


def service_folders() -> list[Path]:
    """Return those that still exist, the latest first."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return [path for path in map(Path, json.loads(_file().read_bytes())["folders"]) if path.is_dir()]
    return []


def note_service_folder(root: Path) -> None:
    folders = list(dict.fromkeys((root.resolve(), *service_folders())))[:REMEMBERED_FOLDERS]
    with suppress(OutputError, OSError):  # a system service may have no home
        write_json(_file(), {"folders": list(map(str, folders))})
