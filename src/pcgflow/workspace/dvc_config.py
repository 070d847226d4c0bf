"""A workspace's .dvc/config: what keeps a bare `dvc` from contacting its makers, and what of it may be shared."""

import re
from pathlib import Path

_SWITCHES = ("analytics", "check_update")
_SECRET_IN_ADDRESS = re.compile(r"(?<=://)[^/]*:[^/]*@|\?.*")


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


def shareable_config(folder: Path) -> str:
    """Return the workspace's .dvc/config with the switches and the remotes' addresses, and with no password or key.

    A remote's folder is named in full, since DVC cannot follow a relative path in a commit.
    """
    from dvc.config import Config

    settings = Config(str(folder / ".dvc"), validate=False).load_one("repo")
    sections: dict[str, tuple[dict, tuple[str, ...]]] = {"core": (settings["core"], (*_SWITCHES, "remote"))}
    sections |= {f"'remote \"{name}\"'": (each, ("url", "endpointurl")) for name, each in settings["remote"].items()}
    lines = []
    for title, (values, shared) in sections.items():
        lines.append(f"[{title}]")
        lines += [f'    {name} = "{_SECRET_IN_ADDRESS.sub("", values[name])}"' for name in shared if name in values]
    return "\n".join(lines) + "\n"
