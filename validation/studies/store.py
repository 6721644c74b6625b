"""A study's folder: its settings, and one file for each finished replication."""

import json
from dataclasses import MISSING, asdict, fields
from pathlib import Path
from typing import Any, Generic, TypeVar

from ...oracle.writing import to_json, write_whole

_HEADER = {"format": "latentqr-study", "version": 1}
# A study's own dataclass of settings.
Setting = TypeVar("Setting")


class Store(Generic[Setting]):
    """Results by replication. Files are written whole and named by number, so a killed study
    loses only its running replications and can count none twice. Without a folder, it is memory."""

    def __init__(self, setting: Setting, folder: Path | None) -> None:
        self.setting, self.folder = setting, folder
        self.results: dict[int, dict[str, Any]] = {}
        if folder is not None:
            self._claim(folder)
            for path in folder.glob("replication-*.json"):
                self.results[int(path.stem.split("-")[1])] = _load(path, "errors")

    def _claim(self, folder: Path) -> None:
        setting: Any = self.setting
        wanted, path = _as_stored({**_HEADER, **asdict(setting)}), folder / "settings.json"
        if not path.exists():
            if any(folder.glob("replication-*.json")):
                raise ValueError(f"{folder} has results but no settings.json. Use another folder.")
            folder.mkdir(parents=True, exist_ok=True)
            write_whole(path, to_json(wanted))
        stored = _as_stored(_defaults(setting)) | _load(path, "format")
        if unknown := [repr(key) for key in stored if key not in wanted]:
            raise ValueError(
                f"{folder} was written with settings that this latentqr does not know: "
                f"{', '.join(unknown)}. Upgrade latentqr, or use another folder."
            )
        if changed := [
            f"{k} {stored.get(k)!r}, not {v!r}" for k, v in wanted.items() if stored.get(k) != v
        ]:
            raise ValueError(
                f"{folder} was written with other settings: {'; '.join(changed)}. Use those "
                "settings, or another folder."
            )

    def add(self, replication: int, result: dict[str, Any]) -> None:
        self.results[replication] = result
        if self.folder is not None:
            write_whole(self.folder / f"replication-{replication:05d}.json", to_json(result))


def _defaults(setting: Any) -> dict[str, Any]:
    """What a folder means by a field that it lacks. So a new field's default must leave every
    result as it was before the field existed."""
    found = {}
    for field in fields(setting):
        if field.default is not MISSING:
            found[field.name] = field.default
        elif field.default_factory is not MISSING:
            found[field.name] = field.default_factory()
    return found


def _as_stored(values: dict[str, Any]) -> dict[str, Any]:
    """The values as they read back from JSON, where a tuple becomes a list."""
    return dict(json.loads(to_json(values)))


def _load(path: Path, key: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        content = None
    if not isinstance(content, dict) or key not in content:
        raise ValueError(f"{path} is damaged or not ours. Remove it, or use another folder.")
    return content
