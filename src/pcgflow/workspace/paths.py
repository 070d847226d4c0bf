"""Where things are in a workspace."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest
from pcgflow.workspace.environment import tracking_server


@dataclass(frozen=True)
class Workspace:
    """`root` holds the data. `home` holds what outlasts an experiment, and differs under `dvc exp run --temp`."""

    root: Path
    home: Path

    @classmethod
    def at(cls, folder: Path) -> Self:
        """Return the workspace in `folder`."""
        return cls(folder.resolve(), folder.resolve())

    @classmethod
    def nearest(cls, start: Path | None = None) -> Self | None:
        """Return the workspace around `start`, by default the working directory, or None."""
        start = (start or Path.cwd()).resolve()
        for folder in (start, *start.parents):
            stages = folder / "dvc.yaml"
            if stages.is_file() and b"pcgflow stage" in stages.read_bytes():
                return cls.at(folder)
        return None

    @classmethod
    def find(cls, start: Path | None = None) -> Self:
        """Return the workspace around `start`, and raise if there is none."""
        workspace = cls.nearest(start)
        if workspace is None:
            raise PcgflowError(
                f"{start or Path.cwd()} is not in a workspace; go to one, or make one with `pcgflow init DIR`."
            )
        return workspace

    @classmethod
    def of_stage(cls) -> Self:
        """Return the workspace that DVC runs a stage in."""
        root = cls.find().root
        return cls(root, Path(os.environ.get("DVC_ROOT", root)).resolve())

    @classmethod
    def of_registry(cls, start: Path | None = None) -> Self:
        """Return the workspace whose registry is meant. With a tracking server, a cache folder can stand in."""
        if tracking_server() and cls.nearest(start) is None:
            import platformdirs

            return cls.at(platformdirs.user_cache_path("pcgflow"))
        return cls.find(start)

    @property
    def state(self) -> Path:
        """Locks, checkpoints, Prefect's database and other things that nobody versions."""
        folder = self.home / ".pcgflow"
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    @property
    def tag(self) -> str:
        """What marks this workspace's runs on a server that others may use too. An experiment's starts with it."""
        from pcgflow.workspace.identity import identity

        name = identity(self.state)
        return name if self.root == self.home else f"{name}-{digest(str(self.root))[:8]}"

    def owns_finished(self, tags: Iterable[str]) -> bool:
        """Return whether a finished run with these tags is its own. Release 0.1 made the tag from the path alone."""
        ours = (self.tag, f"workspace-{digest(str(self.root))[:8]}")
        return any(tag.startswith(ours) for tag in tags)

    @property
    def database(self) -> Path:
        """MLflow's database."""
        return self.home / "mlflow.db"

    @property
    def params(self) -> Path:
        """The parameters."""
        return self.root / "params.yaml"

    @property
    def withdrawn(self) -> Path:
        """The hashes of the people who withdrew, with their keys. No checkout changes this copy."""
        return self.records / "withdrawn.json"

    @property
    def withdrawn_for_git(self) -> Path:
        """The same with the keys hidden, for other clones."""
        return self.root / "withdrawn.json"

    @property
    def records(self) -> Path:
        """What `forget` goes by, and nothing can make again: earlier locks, the withdrawals, and what they deleted."""
        return self.home / ".pcgflow/records"

    @property
    def restored(self) -> Path:
        """The file that marks a workspace from `trace --restore`. While it is there, the own folder is not read."""
        return self.home / ".pcgflow/restored"

    @property
    def fingerprints(self) -> Path:
        """The hashes that the stage `check` writes."""
        return self.root / "data/fingerprints.json"

    @property
    def manifest(self) -> Path:
        """The table of all recordings."""
        return self.root / "data/recordings.parquet"

    @property
    def segmenter(self) -> Path:
        """The segmenter that the pipeline trained."""
        return self.root / "data/segmenter.json"

    @property
    def features(self) -> Path:
        """The folder of the feature stores."""
        return self.root / "data/features"

    @property
    def inputs(self) -> Path:
        """The digest of what each training reads."""
        return self.root / "data/inputs.json"

    @property
    def reports(self) -> Path:
        """The folder of reports."""
        return self.root / "reports"

    @property
    def leaderboard(self) -> Path:
        """Every model's metrics."""
        return self.reports / "leaderboard.csv"

    def run_name(self) -> str:
        """Return the name of a run that starts now, by which a person can tell it from others."""
        return f"{self.home.name} {datetime.now():%Y-%m-%d %H.%M.%S}"

    def raw(self, corpus: str) -> Path:
        """Return the folder of an imported corpus."""
        return self.root / "data/raw" / corpus

    def checkpoints(self, model: str) -> Path:
        """Return how the paths of a training's checkpoints and result start. Experiments share none."""
        return self.state / "checkpoints" / (model if self.root == self.home else f"{self.tag}.{model}")

    def model(self, task: str, architecture: str) -> Path:
        """Return the folder of a trained model."""
        return self.root / "data/models" / task / architecture

    def scores(self, task: str, architecture: str) -> Path:
        """Return the file with a trained model's scores."""
        return self.root / "data/scores" / f"{task}-{architecture}.parquet"
