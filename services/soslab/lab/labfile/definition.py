"""From lab files and --set values to what the functions are given."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from soslab.core.base.errors import InputError
from soslab.core.network.config import Config
from soslab.core.schema.settings import VERSION, Settings
from soslab.lab.labfile.certificates import resolve_certificates
from soslab.lab.labfile.maps import BUILTIN as BUILTIN
from soslab.lab.labfile.maps import BUILTIN_FILE, RUNNING, Maps
from soslab.lab.labfile.readers.yamlfile import Document, from_assignment, from_data, read_yaml
from soslab.lab.labfile.rules import check_rules
from soslab.lab.labfile.timer_advice import short_timers
from soslab.pb.node_pb2 import LabConfig

# How a lab is wired, as opposed to what it emulates.
_WIRING = ("transport", "peers", "trace_sample", "gap_budget_ms", "edge", "diameter")


@dataclasses.dataclass(frozen=True)
class Compiled:
    source: LabConfig
    # By digest. A map that the running lab already has may be missing.
    maps: dict[str, bytes]
    # How the user's files were read, and what had to be assumed or left out.
    reading: dict[str, Any] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def open(self) -> Config:
        return Config(self.source, self.maps)


@dataclasses.dataclass(frozen=True)
class Definition:
    """A lab file with whatever has been laid over it. Nothing is checked until `compile`."""

    document: Document
    # The lab whose maps are kept unless a later layer names others.
    running: LabConfig | None = None

    @classmethod
    def builtin(cls) -> "Definition":
        return cls(_builtin_document())

    @classmethod
    def of_running(cls, config: LabConfig) -> "Definition":
        return cls(from_data(json.loads(config.settings_json), RUNNING), config)

    @classmethod
    def for_trial(cls, running: LabConfig | None, builtin: bool) -> "Definition":
        """What a scenario or drill starts from. A built-in one relies on the built-in lab."""
        if running is None:
            return cls.builtin()
        if not builtin:
            return cls.of_running(running)
        settings = json.loads(running.settings_json)
        return cls.builtin().overlaid(from_data({key: settings[key] for key in _WIRING}, RUNNING))

    def overlaid(self, *layers: Document) -> "Definition":
        document = self.document
        for layer in layers:
            check_version(layer, VERSION)
            if layer.data.get("boundaries") and not document.data.get("boundaries"):
                document = _without_builtin_psaps(document)
            document = document.merged(layer)
        return Definition(document, self.running)

    def compile(self) -> Compiled:
        """Raises InputError, with the file and line of the first mistake."""
        settings = self.document.validate(Settings)
        resolve_certificates(self.document, settings.edge.tls)
        resolve_certificates(self.document, settings.diameter, "diameter")
        maps = Maps(self.document, settings, self.running)
        check_rules(self.document, settings, list(maps.source.area_names))
        maps.source.settings_json = json.dumps(dataclasses.asdict(settings))
        return Compiled(
            maps.source, maps.blobs, maps.reading, [*maps.warnings, *short_timers(settings)]
        )


def layers_of(
    file: str | Path | None, assignments: Iterable[str] | Mapping[str, Any] = ()
) -> list[Document]:
    """The layers that --lab and --set stand for. A mapping is a lab file's content."""
    layers = [read_yaml(Path(file))] if file else []
    if isinstance(assignments, Mapping):
        return [*layers, from_data(assignments, "settings")] if assignments else layers
    return [*layers, *map(from_assignment, assignments)]


def check_version(document: Document, latest: int) -> None:
    """Comes before any other check, since a later format may have keys that we would refuse."""
    version = str(document.data.get("version") or 1).strip().removesuffix(".0")
    if not version.isdecimal() or not 1 <= int(version) <= latest:
        raise document.error(f"this soslab reads version {latest}, not {version[:20]!r}", "version")


def checked(config: LabConfig) -> None:
    """For settings that arrive by RPC, and so may not have come through `compile`."""
    config.settings_json = _checked(config.settings_json, tuple(config.area_names))


@lru_cache(4)
def _checked(settings_json: str, area_names: tuple[str, ...]) -> str:
    """Each fault that is injected brings the same settings again."""
    try:
        data = json.loads(settings_json)
    except ValueError as error:
        raise InputError(f"settings_json is not JSON: {error}") from None
    if not isinstance(data, dict):
        raise InputError("settings_json must be an object")
    document = from_data(data, "settings_json")
    settings = document.validate(Settings)
    check_rules(document, settings, list(area_names))
    return json.dumps(dataclasses.asdict(settings))


@cache
def _builtin_document() -> Document:
    """With the defaults that have keys of their own, so that one of those can be set alone."""
    defaults = {key: dataclasses.asdict(Settings())[key] for key in ("pools", "default_place")}
    return from_data(defaults, BUILTIN_FILE).merged(read_yaml(Path(BUILTIN_FILE)))


def _without_builtin_psaps(document: Document) -> Document:
    """They describe the built-in map, and must not leak into areas that share their names."""
    ours = {
        name: None
        for name in _builtin_document().data["psaps"]
        if document.origin("psaps", name)[0] in (BUILTIN_FILE, RUNNING)
    }
    return document.merged(from_data({"psaps": ours}, BUILTIN_FILE))
