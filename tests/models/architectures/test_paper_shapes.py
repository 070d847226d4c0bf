"""Each network, at its default parameters, against the shapes that its paper states."""

import pytest
import torch
from torch import nn

from pcgflow.models.architectures.catalog import ARCHITECTURES, find_architecture
from pcgflow.models.architectures.network import build_network
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE

PARAMS = load_params(TEMPLATE / "params.yaml")
ALAM_CNN = ["conv 4x3x3", "conv 8x3x3", "conv 16x3x3", "dense 2112>128"]
ALAM_BILSTM = ["bilstm 13>128", "bilstm 256>128", "dense 256>128"]
RASHID_CNN = ["conv 16x32", "conv 32x16", "conv 64x8", "conv 64x8", "conv 128x8", "conv 256x4", "dense 36608>64"]
RASHID_GRU = ["gru 3224>128", "dense 128>64"]
STATED = {
    "mfcc_cnn_lstm": ([(799, 13)], [
        "conv 64x5", "conv 64x5", "lstm 64>64", "lstm 64>32", "dense 32>64", "dense 64>32", "dense 32>16", "dense 16>8",
        "dense 1240>2"]),
    "raw_cnn_lstm": ([(20_000, 1)], [
        "conv 32x30", "conv 32x5", "conv 64x5", "conv 64x5", "conv 128x5", "lstm 128>128", "lstm 128>64", "lstm 64>32",
        "dense 32>32", "dense 32>16", "dense 16>8", f"dense {245 * 8}>2"]),
    "raw_cnn": ([(10_000, 1)], [
        "conv 64x100", "conv 32x100", "conv 32x100", "dense 155232>512", "dense 512>128", "dense 128>64",
        "dense 64>2"]),
    "framed_lstm": ([(10_000, 1)], ["lstm 100>512", "lstm 512>256", "lstm 256>128", "dense 128>64", "dense 64>2"]),
    "raw_lstm": ([(10_000, 1)], ["lstm 10000>512", "lstm 512>256", "lstm 256>128", "dense 128>64", "dense 64>2"]),
    "framed_cnn_lstm": ([(10_000, 1)], [
        "conv 8x5", "conv 4x5", "conv 2x1", "lstm 92>256", "dense 256>128", "dense 128>2"]),
    "spectrogram_cnn": ([(61, 65)], [*ALAM_CNN, "dense 128>2"]),
    "mfcc_bilstm": ([(398, 13)], [*ALAM_BILSTM, "dense 128>2"]),
    "parallel_cnn_bilstm": ([(61, 65), (398, 13)], [*ALAM_CNN, *ALAM_BILSTM, "dense 256>128", "dense 128>2"]),
    "psd_cnn": ([(99, 101)], ["conv 64x11x11", "dense 3584>64", "dense 64>1"]),
    "dual_stream": ([(2500, 1), (248, 13)], [
        *RASHID_CNN, *RASHID_GRU, "dense 128>64", "dense 64>128", "dense 128>32", "dense 32>1"]),
    "dual_stream_no_attention": ([(2500, 1), (248, 13)], [*RASHID_CNN, *RASHID_GRU, "dense 128>32", "dense 32>1"]),
    "conv_stream": ([(2500, 1)], [*RASHID_CNN, "dense 64>32", "dense 32>1"]),
    "gru_stream_mfcc": ([(248, 13)], [*RASHID_GRU, "dense 64>32", "dense 32>1"]),
    "gru_stream_raw": ([(2500, 1)], ["gru 2500>128", "dense 128>64", "dense 64>32", "dense 32>1"]),
    "band_cnn_boost": ([(2500, 1), (1, 124)], [f"conv {4 * 8}x5", f"conv {4 * 4}x5", "dense 9952>20", "dense 20>1"]),
}  # fmt: skip


def describe(layer):
    if isinstance(layer, nn.Conv1d | nn.Conv2d):
        return f"conv {'x'.join(map(str, (layer.out_channels, *layer.kernel_size)))}"
    if isinstance(layer, nn.RNNBase):
        return f"{'bi' * layer.bidirectional}{layer.mode.lower()} {layer.input_size}>{layer.hidden_size}"
    return f"dense {layer.in_features}>{layer.out_features}" if isinstance(layer, nn.Linear) else None


@pytest.mark.parametrize("name", STATED)
def test_inputs_and_layers(name):
    shapes, layers = STATED[name]
    assert PARAMS.plan("murmur", name).shapes == shapes
    network, ran = build_network(name, shapes).eval(), []
    for layer in network.modules():
        layer.register_forward_hook(lambda layer, *_: ran.append(describe(layer)))
    with torch.no_grad():
        assert network(*(torch.zeros(1, *shape) for shape in shapes)).shape == (1,)
    assert list(filter(None, ran)) == layers


@pytest.mark.parametrize(
    ("name", "like", "layers"),
    [
        *[(f"raw_cnn_lstm_kernel{taps}", "raw_cnn_lstm", [f"conv 32x{taps}"]) for taps in (10, 20, 40)],
        ("parallel_cnn_bilstm_dense256", "parallel_cnn_bilstm", ["dense 256>256"]),
        ("framed_cnn_lstm_keras_norm", "framed_cnn_lstm", []),
    ],
)
def test_a_variants_network_has_only_the_layers_of_its_name_anew(name, like, layers):
    shapes = find_architecture(name).smallest
    network, original = build_network(name, shapes), build_network(like, find_architecture(like).smallest)
    known = set(map(describe, original.modules()))
    assert [each for each in map(describe, network.modules()) if each not in known] == layers
    assert network(*(torch.randn(3, *shape) for shape in shapes)).shape == (3,)


def test_keras_batch_norm_keeps_99_percent_of_its_running_mean_and_adds_a_thousandth_to_the_variance():
    network = build_network("framed_cnn_lstm_keras_norm", [(100, 1)])
    norms = [layer for layer in network.modules() if isinstance(layer, nn.BatchNorm1d)]
    assert len(norms) == 2
    for norm in norms:
        values = torch.tensor([0.9, 1.1]).expand(4, norm.num_features, 2)
        assert norm(values).max().item() == pytest.approx(0.1 / (0.01 + 0.001) ** 0.5, rel=1e-4)
        assert norm.running_mean[0].item() == pytest.approx(0.01)


def test_every_architecture_has_default_parameters_and_the_three_budgets():
    budgets = {name: set(architecture.budgets) for name, architecture in PARAMS.architectures.items()}
    assert set(budgets) >= set(ARCHITECTURES)
    assert all(names >= {"demo", "cpu", "paper"} for names in budgets.values())
