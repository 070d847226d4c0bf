"""Putting a model's graph together, and checking it against `predict`."""

import importlib.metadata
import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from onnx import TensorProto, helper

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_bytes
from pcgflow.common.graphs import Graph
from pcgflow.common.outputs import check_outputs
from pcgflow.common.text import printable, size
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.frontend import filter_banks
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.models.export import frontend
from pcgflow.models.export.arrays import arange, at_least, join, larger, smaller, where
from pcgflow.models.export.builder import Value, embed, new_graph, node
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.reference import reference_signals
from pcgflow.models.inference.screening import MIN_SECONDS, POOR_BELOW, Analysis
from pcgflow.models.inference.verdict import is_masked

log = logging.getLogger(__name__)

TOLERANCE = 0.02
_OPSET = 18
_IR_VERSION = 10
_SUREST = 1e-12
_LARGEST = 1e30


def export_model(models: Sequence[Model], metadata: dict[str, str]) -> bytes:
    """Return the graph from `samples` to `probability`, `quality` and `unsure`, with `metadata` beside the model's.

    For the models of several tasks, `probability` and `unsure` have an entry for each. Where a model weighs chest
    sites, the optional input `site` is a place in the metadata's `sites`.
    """
    for plan in (model.card.plan for model in models):
        if plan.functions:
            raise PcgflowError(
                f"{plan.architecture} cannot be exported, since its feature function {plan.functions[0]} is Python "
                "code, which an ONNX graph cannot hold; serve it with pcgflow or MLflow."
            )
        if not plan.layers.has_graph:
            raise PcgflowError(
                f"{plan.architecture} cannot be exported; only pcgnet, its variants and custom networks can."
            )
        if plan.needs_segmenter:
            raise PcgflowError(f"This {plan.architecture} reads cycles, and cannot be exported; train it with chunks.")
    shape = [len(models)] if len(models) > 1 else []
    sites = _sites(models)

    with new_graph() as nodes:
        each = [_outputs(model, Value("samples"), sites) for model in models]
        for name, value in each[0].items():
            if shape and name != "quality":
                value = join(*(outputs[name].reshape(1) for outputs in each))
            nodes.append(helper.make_node("Identity", [value.name], [name]))
    declare = helper.make_tensor_value_info
    outputs = [
        declare("probability", TensorProto.FLOAT, shape),
        declare("quality", TensorProto.FLOAT, []),
        declare("unsure", TensorProto.BOOL, shape),
    ]
    graph = helper.make_graph(nodes, "pcgflow", [declare("samples", TensorProto.FLOAT, ["length"])], outputs)
    if len(sites) > 1:
        graph.input.append(declare("site", TensorProto.INT64, []))
        graph.initializer.append(helper.make_tensor("site", TensorProto.INT64, [], [0]))
        metadata = metadata | {"sites": json.dumps(sites)}
    opsets = [helper.make_opsetid("", _OPSET)]
    exported = helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION, producer_name="pcgflow")
    tasks, thresholds = [model.card.plan.label for model in models], [model.card.threshold for model in models]
    about = {
        "task": json.dumps(tasks) if shape else tasks[0],
        "threshold": json.dumps(thresholds if shape else thresholds[0]),
        "rate": str(RATE_HZ),
        "simulated": str(any(model.card.simulated for model in models)).lower(),
        "notice": "A research tool, not a medical device.",
    }
    helper.set_model_props(exported, about | metadata)
    return bytes(exported.SerializeToString())


def _sites(models: Sequence[Model]) -> list[str]:
    """The first stands for any other, and for none."""
    return sorted({"", *(site for model in models for site in model.sites)})


def _outputs(model: Model, samples: Value, sites: list[str]) -> dict[str, Value]:
    plan, segmenter = model.card.plan, shipped_network()
    banks = model.banks or filter_banks(dict(plan.stores))
    samples = at_least(samples, 1)
    is_finite = node("Abs", samples) <= _LARGEST  # NaN fails it.
    trimmed = frontend.trim_silence(where(is_finite, samples, 0.0))
    screened = frontend.frames_of(frontend.at_unit_peak(trimmed), segmenter.front_end, segmenter.bank)
    screening = {
        name: value[0] for name, value in embed(segmenter.graph.content, node("Unsqueeze", screened, [0])).items()
    }
    quality = where(trimmed.length() >= round(MIN_SECONDS * RATE_HZ), screening["quality"], 0.0)

    frame_of_sample = smaller(arange(trimmed.length()) // segmenter.front_end.hop, screened.length() - 1)
    is_judged = (screening["usable"][frame_of_sample] > 0.5) | (quality <= 0.0)
    judged = frontend.trim_silence(at_least(node("Compress", trimmed, is_judged, axis=0), 1))
    part = frontend.at_unit_peak(judged)
    stores = [(frontend.frames_of(part, front_end, banks.get(name)), front_end) for name, front_end in plan.stores]
    probability = _probability(model, embed(model.graph(), *frontend.chunks(stores, plan.recipe.cut)), sites)
    has_gaps = (~is_finite).as_float().sum() > 0.0
    masked = is_masked(probability, float(model.card.threshold), screening["masking"])
    is_refused = (quality < POOR_BELOW) | (screening["out_of_range"] > 0.5) | has_gaps
    return {"probability": probability, "quality": quality, "unsure": is_refused | masked}


def _probability(model: Model, outputs: dict[str, Value], sites: list[str]) -> Value:
    """The twin of `combining`. Both sides are summed apart, since float32 cannot tell what is near one from one."""

    def side(signed: Value) -> Value:
        mean = (1.0 / (1.0 + node("Exp", 0.0 - signed))).mean()
        return mean if model.card.plan.recipe.combine == "mean" else (signed > 0.0).as_float().sum() + mean

    logits = outputs["logits"].columns(0)
    if model.site_heads:
        logits = _site_logits(model, logits, outputs["features"], sites)
    positive, normal = side(logits), side(0.0 - logits)
    lines = np.array([model.card.calibration_at(site) or (1, 0) for site in sites], np.float32)
    slope, offset = (node("Gather", values, Value("site") if len(sites) > 1 else 0) for values in lines.T)
    log_odds = node("Log", larger(positive, _SUREST)) - node("Log", larger(normal, _SUREST))
    return 1.0 / (1.0 + node("Exp", 0.0 - (slope * log_odds + offset)))


def _site_logits(model: Model, logits: Value, features: Value, sites: list[str]) -> Value:
    """The twin of `site_logits`. Each site has a row of a gain, the features' weights, and a bias."""
    slope, offset = model.card.site_fallback or (1, 0)
    fallback = [slope, *np.zeros(len(next(iter(model.site_heads.values()))) - 1), offset]
    table = np.array(
        [[1, *model.site_heads[site]] if site in model.site_heads else fallback for site in sites], np.float32
    )
    gain, weights, bias = (node("Gather", part, Value("site")) for part in (table[:, 0], table[:, 1:-1], table[:, -1]))
    return gain * logits + features @ weights + bias


def _test_signals() -> Iterator[np.ndarray]:
    quiet, murmur = reference_signals()
    times = np.arange(len(murmur)) / RATE_HZ
    for share in (0, 0.2, 0.5, 1):
        yield quiet + share * (murmur - quiet)
    yield murmur[:RATE_HZ]
    yield np.pad(murmur + 0.3 * np.sin(2 * np.pi * 50.1 * times), RATE_HZ)
    yield np.concatenate([quiet, murmur] * 4)


def largest_difference(content: bytes, models: Sequence[Model]) -> float:
    """Return how far a graph's probability and quality are from those of `predict`, on some generated signals."""
    graph, differences = Graph(content), []
    for signal in _test_signals():
        sound = Analysis(signal.astype(np.float32))
        exported, quality = graph(sound.samples), sound.screening.quality
        probabilities = [model.score(sound.examples(model)).probability[0] for model in models]
        differences += [*(exported["probability"] - np.array(probabilities)), exported["quality"] - quality]
    return float(np.abs(differences).max())


def write_graph(models: Sequence[Model], name: str, file: Path) -> None:
    """Export a model into `file`, if its graph agrees with `predict`."""
    if file.suffix.lower() != ".onnx" or file.is_dir():
        raise PcgflowError(f"{file} is not the name of an ONNX file; give one such as model.onnx.")
    check_outputs([file], may_replace=lambda path: not path.resolve().with_name("model.json").exists())
    content = export_model(models, {"version": importlib.metadata.version("pcgflow"), "model": printable(name)})
    difference = largest_difference(content, models)
    if not difference <= TOLERANCE:
        raise PcgflowError(
            f"The graph of {name} differs from `predict` by {difference:.3f}, so nothing was written; "
            "install the versions in constraints.txt, or export another model."
        )
    write_bytes(file, content)
    summary = f"Wrote {name} to {file} ({size(len(content))})"
    log.info("%s. On test signals it is within %.4f of `predict`.", printable(summary), difference)
