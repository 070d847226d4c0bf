"""Putting a linear head behind a network's graph, which takes far less time than exporting the network anew."""

import numpy as np
import onnx
from onnx import helper

from pcgflow.models.export.builder import Value, embed, new_graph, node


def with_head(content: bytes, gain: float, weights: np.ndarray, bias: float, metadata: dict[str, str]) -> bytes:
    """Return the graph whose first logit is `gain` times the old, plus `weights` times `features`, plus `bias`."""
    old = onnx.load_from_string(content)
    with new_graph() as nodes:
        outputs = embed(content, Value(old.graph.input[0].name))
        logits = outputs["logits"]
        first = (logits.columns(0) * gain + outputs["features"] @ weights + bias).as_column()
        others = node("Slice", logits, [1], [np.iinfo(np.int32).max], [1])
        for name, value in (outputs | {"logits": node("Concat", first, others, axis=1)}).items():
            nodes.append(helper.make_node("Identity", [value.name], [name]))
    graph = helper.make_graph(nodes, "pcgflow", old.graph.input, old.graph.output)
    new = helper.make_model(graph, opset_imports=old.opset_import, ir_version=old.ir_version)
    helper.set_model_props(new, metadata)
    return bytes(new.SerializeToString())
