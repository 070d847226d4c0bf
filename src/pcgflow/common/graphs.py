"""Running ONNX graphs."""

import numpy as np

_ERRORS_ONLY = 3


class Graph:
    """A graph of float inputs. It runs on the calling thread alone, so a fork of this process can use it too."""

    def __init__(self, content: bytes) -> None:
        """Raises ValueError if `content` is no graph."""
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = _ERRORS_ONLY
        try:
            self._session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors have no common base of their own.
            raise ValueError(str(error)) from None
        self.content = content
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self._inputs = [given.name for given in self._session.get_inputs()]
        self.output_names = [output.name for output in self._session.get_outputs()]

    def __reduce__(self) -> tuple[type["Graph"], tuple[bytes]]:
        """Another process gets the content, since a session cannot be pickled."""
        return Graph, (self.content,)

    def __call__(self, *inputs: np.ndarray) -> dict[str, np.ndarray]:
        """Return each output by its name."""
        given = {name: values.astype(np.float32, copy=False) for name, values in zip(self._inputs, inputs, strict=True)}
        outputs = self._session.run(self.output_names, given)
        return dict(zip(self.output_names, outputs, strict=True))
