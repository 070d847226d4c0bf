"""The settings that keep DVC from contacting its makers. A bare `dvc` sees none of pcgflow's variables."""

from pathlib import Path

_SWITCHES = ("analytics", "check_update")


def unset_switches(folder: Path) -> list[str]:
    """Return those under `core` that the workspace's .dvc/config leaves at DVC's default, which is on."""
    from dvc.config import Config

    if not (folder / ".dvc").is_dir():
        return []
    core = Config(str(folder / ".dvc"), validate=False).load_one("repo").get("core", {})
    return [name for name in _SWITCHES if name not in core]


def silence_dvc(folder: Path) -> None:
    """Turn off each switch that the user has not set there."""
    from dvc.config import Config

    if names := unset_switches(folder):
        with Config(str(folder / ".dvc")).edit("repo") as settings:
            settings["core"].update(dict.fromkeys(names, "false"))
