"""A study's settings as the TOML file that `experiments.read_study` reads."""

from typing import Any

import tomli_w

FORMAT_VERSION = 1


def study_as_toml(kind: str, settings: dict[str, Any]) -> str:
    """A setting that is None is left out, as TOML has no null."""

    def given(value: object) -> object:
        if isinstance(value, dict):
            return {key: given(item) for key, item in value.items() if item is not None}
        return [given(item) for item in value] if isinstance(value, tuple | list) else value

    kept = {name: given(value) for name, value in settings.items() if value is not None}
    return tomli_w.dumps({"format_version": FORMAT_VERSION, "kind": kind} | kept)
