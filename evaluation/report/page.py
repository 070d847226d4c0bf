"""What the HTML pages share. Each is one file without scripts, in which all text is escaped."""

import base64
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from pcgflow.common.errors import AudioError
from pcgflow.common.files import write_text
from pcgflow.common.forked_map import forked_jobs
from pcgflow.common.text import printable
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.evaluation.own.findings import shorten_model_name
from pcgflow.features.segmentation.picture import render
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.notes import REASONS
from pcgflow.models.inference.picture import prediction_figure
from pcgflow.models.inference.screening import Analysis


def write_page(target: Path, template: str, **content: Any) -> None:
    """Write the page of a template in this folder."""
    jinja = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters |= {"figure": _figure, "printable": printable, "known": pd.notna, "model_name": shorten_model_name}
    jinja.globals |= {"zip": zip, "REASONS": REASONS, "today": date.today().isoformat()}
    write_text(target, jinja.get_template(template).render(**content))


def _figure(value: Any, digits: int = 3) -> str:
    return "\N{EN DASH}" if pd.isna(value) else f"{value:,.{digits}f}"


def embedded(figure: Figure, form: str = "svg") -> str:
    """Return a figure as a data address."""
    kind = {"svg": "svg+xml", "jpeg": "jpeg"}[form]
    return f"data:image/{kind};base64,{base64.b64encode(render(figure, form, dpi=80)).decode()}"


def embed_charts(charts: Mapping[str, Callable[[], Figure]]) -> dict[str, str]:
    """Draw the charts on all cores, and return each as a data address."""
    addresses = forked_jobs([partial(lambda draw: embedded(draw()), draw) for draw in charts.values()])
    return dict(zip(charts, addresses, strict=True))


def picture_of(model: Model | None, file: Path) -> str | None:
    """Return the picture of a prediction as a data address, or None if the audio is not there."""
    try:
        audio = read_audio(file)
    except AudioError:  # A clone may have pulled the models without the audio.
        return None
    analysis = Analysis(audio.samples)
    timing = Classifier(model, "").assess_audio(audio, analysis=analysis).timing if model else None
    return embedded(prediction_figure(model, analysis, "", timing), "jpeg")
