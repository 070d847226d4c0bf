"""The `segment` and `featurize` sections of params.yaml."""

import math
import re
from collections.abc import Callable
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, model_serializer, model_validator

from pcgflow.common.settings import Name, Seed, Settings
from pcgflow.common.text import suggest
from pcgflow.common.user_code import SPEC_PATTERN

CYCLES = "cycles"
"""The name of the store of cardiac cycles."""
BEAT_STATISTICS = 124
FRONT_END_REVISION = 1
"""The newest. A change to what any front end computes needs a new one, and must leave the older ones as they are."""
_MEL_CORNER_HZ = 700
_BUILT_IN_FRAMES = ("waveform", "spectrogram", "logmel", "mfcc", "phase", "beat_statistics")
_NOT_FOR_FUNCTIONS = ("code", "taper", "window", "fft", "mels", "mel_hz", "coefficients")

SegmentMethod = Literal["network", "springer"]
Hertz = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=4096)]


class SegmentParams(Settings):
    """The pipeline's segmenter: Springer's, which the stage trains, or the shipped network."""

    method: SegmentMethod = "springer"
    """The papers use Springer's."""
    seed: Seed = 0
    recordings_per_source: Annotated[int, Field(ge=5)] = 200
    """Springer's method trains on so many."""


class FeatureCode(Settings):
    """All that it takes to run a user's feature function away from the workspace."""

    files: dict[str, str]
    """The text of its file and of those that it imports, by their paths. An installed module has none."""
    digest: str
    """Of their syntax, and of the data."""
    requirements: list[str]
    """The installed libraries that they import, as pip names them."""
    width: int | None = None
    """The values in each of its frames, once it has been tried."""
    data_digests: dict[str, str] = Field(default_factory=dict)
    """The hash of each of the store's `files`, by its path."""
    data: dict[str, bytes] = Field(default_factory=dict, exclude=True, repr=False)
    """Their content. A saved model's is read only when the model is loaded."""

    @model_validator(mode="after")
    def _stays_in_its_folder(self) -> Self:
        for path in map(PureWindowsPath, [*self.files, *self.data_digests]):  # Windows knows both separators.
            if path.anchor or ".." in path.parts:
                raise ValueError(f"{path} is not a path within a workspace")
        return self


class FrontEnd(Settings):
    """How a recording becomes the frames of one store."""

    frames: str
    """`waveform`, `spectrogram` (log power), `logmel`, `mfcc`, `phase` (the segmenter's state plus the share of it that
    has passed, or -1 where in doubt), `beat_statistics` (one frame for a recording), or your `file.py:function`."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """The keyword arguments of that function."""
    files: list[str] = Field(default_factory=list)
    """The files or folders in the workspace that it reads, such as an encoder's weights."""
    code: FeatureCode | None = Field(default=None, exclude=True, repr=False)
    rate_hz: Literal[1000, 2000] = 2000
    """The rate that it works at."""
    band_hz: tuple[Hertz, Hertz] | None = None
    """The edges of a second-order zero-phase Butterworth filter."""
    dehum: bool = False
    """Whether mains hum and its harmonics are subtracted, where there is any."""
    despike: bool = False
    """Whether Schmidt's spike removal is applied."""
    scale: Literal["rms", "peak", "range"] = "rms"
    """`range` is min-max scaling, ahead of the filter."""
    taper: Literal["hamming", "hann"] = "hamming"
    """Of the window."""
    window: Annotated[int, Field(ge=2, le=4096)] = 50
    """In samples at `rate_hz`."""
    hop: Count = 20
    """In samples."""
    fft: Count | None = None
    """In samples; by default `window`."""
    mels: Count = 26
    """The number of HTK mel filters."""
    mel_hz: tuple[Hertz, Hertz] | None = None
    """Their band; by default the whole."""
    coefficients: Count = 13
    """The MFCC that are kept."""
    revision: Annotated[int, Field(ge=1, le=FRONT_END_REVISION)] = FRONT_END_REVISION
    """Of the front end's code; by default the newest."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.is_custom and not re.match(SPEC_PATTERN, self.frames):
            remedy = suggest(self.frames, [*_BUILT_IN_FRAMES, "file.py:function"]).removesuffix(".")
            raise ValueError(f"frames cannot be {self.frames}; {remedy}")
        for name in ("options", "files"):
            if getattr(self, name) and not self.is_custom:
                raise ValueError(f"{name} are for a function of yours, which frames does not name")
        for name in _NOT_FOR_FUNCTIONS if self.is_custom else ["code"]:
            if getattr(self, name) != FrontEnd.model_fields[name].default:
                raise ValueError(f"{name} does not reach a function; put it under options")
        for name, edges in (("band_hz", self.band_hz), ("mel_hz", self.mel_hz)):
            if edges and not edges[0] < edges[1] <= self.rate_hz / 2:
                raise ValueError(f"{name} should rise, and end at or below {self.rate_hz // 2} Hz")
        if self.band_hz == (0, self.rate_hz / 2):
            raise ValueError("band_hz should be null to keep the whole band")
        if self.fft_size < self.window:
            raise ValueError("fft should be at least window")
        if self.frames == "mfcc" and self.coefficients > self.mels:
            raise ValueError("coefficients should be at most mels")
        if self.frames in ("logmel", "mfcc") and self._has_empty_mel_filter():
            raise ValueError("some mel filters hold no frequency; raise fft or lower mels")
        if self.frames == "beat_statistics" and self.rate_hz != 1000:
            raise ValueError("rate_hz should be 1000 for beat_statistics")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_fields(self, dump: Callable[["FrontEnd"], dict[str, Any]]) -> dict[str, Any]:
        """A store or a model keeps its digest, and the format that it had before there were these fields."""
        is_used = {"options": self.is_custom, "files": bool(self.files)}
        return {name: value for name, value in dump(self).items() if is_used.get(name, True)}

    def __hash__(self) -> int:
        return hash((self.frames, self.rate_hz, self.band_hz, self.hop))

    def with_code(self, code: FeatureCode) -> "FrontEnd":
        """Return this with the code of its function."""
        return self.model_copy(update={"code": code})

    @property
    def is_custom(self) -> bool:
        """Whether a user's function makes the frames."""
        return self.frames not in _BUILT_IN_FRAMES

    @property
    def span(self) -> int:
        """The samples that a frame stands for."""
        return self.hop if self.is_custom else self.window

    def _has_empty_mel_filter(self) -> bool:
        """Worked out from the filters' edges, since every command checks the parameters and few need librosa."""
        rate_hz, fft_size, mels, low_hz, high_hz = self.mel_layout
        ratio = (high_hz + _MEL_CORNER_HZ) / (low_hz + _MEL_CORNER_HZ)
        edges_hz = [(low_hz + _MEL_CORNER_HZ) * ratio ** (i / (mels + 1)) - _MEL_CORNER_HZ for i in range(mels + 2)]
        edge_bins = [round(hertz * fft_size / rate_hz, 9) for hertz in edges_hz]
        return any(math.floor(edge_bins[i]) + 1 >= edge_bins[i + 2] for i in range(mels))

    @property
    def needs_segmenter(self) -> bool:
        """Whether these frames are made from the states of the cardiac cycle."""
        return self.frames in ("phase", "beat_statistics")

    @property
    def fft_size(self) -> int:
        """The length of the Fourier transform, in samples."""
        return self.fft or self.window

    @property
    def mel_layout(self) -> tuple[int, int, int, float, float]:
        """The arguments of `mel_bank`."""
        low_hz, high_hz = self.mel_hz or (0, self.rate_hz / 2)
        return self.rate_hz, self.fft_size, self.mels, low_hz, high_hz

    @property
    def frame_hz(self) -> float:
        """The frames in a second; zero where one frame describes the whole recording."""
        if self.frames == "beat_statistics":
            return 0
        return self.rate_hz if self.frames == "waveform" else self.rate_hz / self.hop

    def shape(self, seconds: float) -> tuple[int, int]:
        """Return how many frames lie wholly within `seconds`, and the values in each: 0 for an untried function."""
        samples = round(seconds * self.rate_hz)
        frames = (samples - self.span) // self.hop + 1
        if self.is_custom:
            return frames, (self.code and self.code.width) or 0
        return {
            "waveform": (samples, 1),
            "spectrogram": (frames, self.fft_size // 2 + 1),
            "logmel": (frames, self.mels),
            "mfcc": (frames, self.coefficients),
            "phase": (frames, 1),
            "beat_statistics": (1, BEAT_STATISTICS),
        }[self.frames]


class Cut(Settings):
    """How recordings are cut into examples when a store is read."""

    by: Literal["chunks", "cycles"] = "chunks"
    """`cycles` gives one example for each cardiac cycle, from S1."""
    seconds: Annotated[float, Field(gt=0, le=600)]
    """An example's length."""
    hop_seconds: Annotated[float, Field(ge=0.05)] | None = None
    """The step between chunks; by default `seconds`."""
    remainder_seconds: Annotated[float, Field(gt=0)] | None = None
    """A remainder at least this long becomes a padded chunk."""
    random_start: bool = False
    """Whether training chunks start at random."""
    pad: Literal["zeros", "repeat"] = "zeros"
    """What fills a short example."""

    @property
    def hop(self) -> float:
        """The seconds from one chunk's start to the next."""
        return self.hop_seconds or self.seconds


class FeaturizeParams(Settings):
    """The front end of each store."""

    stores: dict[Name, FrontEnd]

    @model_validator(mode="after")
    def _keeps_cycles_free(self) -> Self:
        if CYCLES in self.stores:
            raise ValueError(f"the name {CYCLES} is kept for the segmenter's store")
        return self
