"""What a GPU needs, as far as a CPU can show it."""

import copy
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from types import SimpleNamespace

import pytest
import torch

from pcgflow.common import forked_map
from pcgflow.common.errors import PcgflowError
from pcgflow.flows import devices
from pcgflow.models.architectures.layers import fast
from pcgflow.models.architectures.network import build_network
from pcgflow.models.training import device
from pcgflow.models.training.stepper import Stepper
from pcgflow.models.training.trainer import train_model
from support.toy import PARAMS

LABELS = torch.arange(4) % 2 == 0


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Sets how many cards torch counts, whether it has MPS, and the error of the `faulty` cards' first operation."""
    thread = threading.local()

    def make(cuda, mps=False, error=None, faulty=range(8)):
        def try_out(on):
            if error and on.type == "cuda" and on.index in faulty:
                raise RuntimeError(error)

        def set_device(card):
            thread.card = getattr(card, "index", card)

        monkeypatch.setattr(torch.cuda, "device_count", lambda: cuda)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(cuda))
        monkeypatch.setattr(torch.cuda, "is_initialized", lambda: hasattr(thread, "card"))
        monkeypatch.setattr(torch.cuda, "empty_cache", lambda: None)
        monkeypatch.setattr(torch.cuda, "set_device", set_device)
        monkeypatch.setattr(torch.cuda, "current_device", lambda: thread.card)
        monkeypatch.setattr(torch.cuda, "get_device_properties", lambda index: SimpleNamespace(uuid=index))
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (10e9, 10e9))  # It has room for three.
        monkeypatch.setattr(devices, "can_fork", lambda: False)
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
        monkeypatch.setattr(device, "_try_out", try_out)
        monkeypatch.setattr(device.platformdirs, "user_cache_path", lambda *_, **__: tmp_path)

    cached = (device.device_fault, device._warn_of, devices._survey)
    for function in cached:
        function.cache_clear()
    yield make
    for function in cached:
        function.cache_clear()


@pytest.mark.parametrize(("cuda", "mps", "chosen"), [(1, True, "cuda"), (0, True, "mps"), (0, False, "cpu")])
def test_auto_prefers_cuda_then_mps(machine, cuda, mps, chosen):
    machine(cuda, mps)
    assert device.choose_device("auto").type == chosen
    with pytest.raises(PcgflowError, match=r"train\.device is cuda:1"):
        device.choose_device("cuda:1")


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        ("The NVIDIA driver on your system is too old (found version 12040).", "update the NVIDIA driver"),
        (
            "CUDA error: no kernel image is available for execution on the device\nCompile with",
            "no kernels for the card",
        ),
        ("CUDA error: CUDA-capable device(s) is/are busy or unavailable", "end the program that holds it"),
    ],
)
def test_a_gpu_that_is_counted_but_fails_costs_one_warning_with_the_remedy(machine, monkeypatch, error, remedy):
    machine(1, error=error)
    warnings = []
    monkeypatch.setattr(device.log, "warning", lambda text, *values: warnings.append(text % values))
    assert [device.choose_device("auto").type for _ in range(3)] == ["cpu"] * 3
    assert [remedy in warning for warning in warnings] == [True]
    with pytest.raises(PcgflowError, match=remedy):
        device.choose_device("cuda")


def test_workers_are_not_sent_to_a_faulty_gpu_but_a_clusters_choose_their_own(machine, monkeypatch):
    machine(1, error="no kernel image")
    settings = PARAMS.train.model_copy(update={"device": "auto"})
    assert devices.with_chosen_device(settings).device == "cpu"
    monkeypatch.setenv("PCGFLOW_DASK_SCHEDULER", "tcp://127.0.0.1:1")
    assert devices.with_chosen_device(settings).device == "auto"


@pytest.mark.parametrize("wanted", ["auto", "cuda"])
def test_a_full_first_card_leaves_the_others(machine, monkeypatch, wanted):
    machine(4, error="CUDA out of memory.", faulty=[0])
    monkeypatch.setattr(devices.resources, "free_memory", lambda: 64e9)
    monkeypatch.setattr(devices.resources, "cores", lambda: 16)
    assert device.choose_device(wanted) == torch.device("cuda:1")
    assert torch.cuda.current_device() == 1
    settings = devices.with_chosen_device(PARAMS.train.model_copy(update={"device": wanted}))
    assert (settings.device, devices.local_jobs(list(PARAMS.plans().values()), settings)) == ("cuda", 9)


@pytest.mark.parametrize(
    ("faulty", "wanted", "taken"),
    [([], "auto", [0, 1]), ([0], "auto", [1, 2]), ([1], "cuda", [0, 0, 2, 2]), ([], "cuda:2", [2, 2]),
     ([0, 1, 2], "auto", [None, None])],
)  # fmt: skip
def test_trainings_spread_evenly_over_the_cards_that_work(machine, faulty, wanted, taken):
    machine(3, error="CUDA out of memory.", faulty=faulty)
    chosen, end = SimpleQueue(), threading.Event()

    def work():
        chosen.put(device.choose_device(wanted).index)
        end.wait(60)

    with ThreadPoolExecutor(len(taken)) as threads:
        found = [threads.submit(device.with_resources, work, wanted, 1) and chosen.get(timeout=60) for _ in taken]
        end.set()
    assert Counter(found) == Counter(taken)


def test_each_card_has_its_own_precision(monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda card: [(7, 5), (9, 0)][card.index])
    network = build_network("psd_cnn", [(30, 20)])
    found = [device.mixed_dtype(network, torch.device("cuda", index), "auto") for index in (0, 1)]
    assert found == [torch.float16, torch.bfloat16]


@pytest.mark.parametrize(
    ("gpus", "changes", "models", "jobs"),
    [(0, {}, 18, 8), (0, {"threads": 4}, 18, 2), (0, {}, 1, 1), (3, {}, 18, 8), (3, {"device": "cuda:1"}, 18, 3),
     (1, {}, 18, 3), (1, {"jobs": 2}, 18, 2)],
)  # fmt: skip
def test_how_many_trainings_run_at_once(machine, monkeypatch, gpus, changes, models, jobs):
    machine(gpus)
    monkeypatch.setattr(devices.resources, "cores", lambda: 8)
    monkeypatch.setattr(devices.resources, "free_memory", lambda: 64e9)
    plans = list(PARAMS.plans().values())[:models]
    assert devices.local_jobs(plans, PARAMS.train.model_copy(update=changes)) == jobs


def test_a_process_that_has_started_cuda_does_not_fork(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    assert not forked_map.may_fork()


def test_recurrent_layers_on_cuda_get_loss_scaling_under_bfloat16_too():
    def scaled(name, kind, dtype):
        return device.needs_loss_scaling(build_network(name, [(30, 20)]), torch.device(kind), dtype)

    assert scaled("mfcc_bilstm", "cuda", torch.bfloat16)
    assert scaled("psd_cnn", "cuda", torch.float16)
    assert not scaled("psd_cnn", "cuda", torch.bfloat16)
    assert not scaled("mfcc_bilstm", "cuda", None)
    assert not scaled("mfcc_bilstm", "cpu", torch.bfloat16)


@pytest.mark.parametrize("name", ["pcgnet", "spectrogram_cnn"])
def test_on_mps_batch_norm_gets_plain_values_and_gradients_and_computes_the_same(monkeypatch, name):
    network = build_network(name, [(40, 32)])
    frames, layouts = torch.randn(4, 40, 32), []

    def gradients():
        torch.manual_seed(0)
        return torch.cat([part.flatten() for part in torch.autograd.grad(network(frames).sum(), network.parameters())])

    def watched(values, *others, batch_norm=torch.nn.functional.batch_norm):
        result = batch_norm(values, *others)
        if values.dim() == 4:
            layouts.append(values.is_contiguous())
            result.register_hook(lambda gradient: layouts.append(gradient.is_contiguous()))
        return result

    usual = gradients()
    monkeypatch.setattr(fast, "PLAIN_LAYOUT_DEVICES", ("cpu",))
    monkeypatch.setattr(torch.nn.functional, "batch_norm", watched)
    assert (gradients() - usual).norm() < 1e-3 * usual.norm()
    assert set(layouts) == {True}


def test_a_checkpoint_from_another_device_gets_this_ones_layout_and_settings():
    recipe, inputs = PARAMS.plan("abnormal", "pcgnet").recipe, [torch.randn(4, 40, 32)]
    first, second = (Stepper(build_network("pcgnet", [(40, 32)]), recipe, "float32") for _ in range(2))
    first.step(inputs, LABELS, torch.ones(4), 1e-3)
    state = copy.deepcopy(first.state())
    state["optimiser"]["param_groups"][0]["fused"] = False
    for moments in state["optimiser"]["state"].values():
        moments.update({name: moments[name].contiguous() for name in ("exp_avg", "exp_avg_sq")})
    second.restore(state)
    assert second.optimiser.param_groups[0]["fused"]
    for stepper in (first, second):
        torch.manual_seed(0)
        stepper.step(inputs, LABELS, torch.ones(4), 1e-3)
    assert all(map(torch.equal, first.network.parameters(), second.network.parameters()))


@pytest.mark.parametrize(
    ("free_gb", "faulty", "wanted", "room"),
    [([], [], "auto", 0), ([80], [], "cpu", 0), ([80], [0], "auto", 0), ([80], [], "auto", 25), ([2], [], "cuda", 1),
     ([80, 16], [], "auto", 10), ([80, 16], [1], "cuda", 25), ([80, 16], [], "cuda:1", 5)],
)  # fmt: skip
def test_cards_have_room_by_their_free_memory(machine, monkeypatch, free_gb, faulty, wanted, room):
    machine(len(free_gb), error="CUDA out of memory.", faulty=faulty)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda card: (free_gb[torch.device(card).index] * 1e9, 80e9))
    assert device.room_on_cards(wanted) == room


@pytest.mark.parametrize(
    ("store_gb", "free_gb", "is_copied"),
    [(0.3, [78, 77.7], True), (0.3, [10, 9.7], True), (0.3, [0.9], False), (15, [78, 63], True), (25, [78], False),
     (15, [70], False), (15, [78, 48], False), (15, [78, None], False)],
)  # fmt: skip
def test_a_store_goes_to_the_card_only_where_it_leaves_room(machine, monkeypatch, store_gb, free_gb, is_copied):
    """`free_gb` is before and after the copy, which another job's may overtake. None stands for a copy that fails."""
    machine(1)
    readings = iter(free_gb)

    def copy(store, device):
        if None in free_gb:
            raise torch.OutOfMemoryError
        return store

    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (next(readings) * 1e9, 80e9))
    monkeypatch.setattr(torch, "tensor", copy)
    stores = [SimpleNamespace(nbytes=store_gb * 1e9)]
    assert device.copy_to_card(stores, torch.device("cuda:0")) == (stores if is_copied else None)


def test_a_card_has_deterministic_kernels_only_while_pcgflow_works(monkeypatch):
    def settings():
        fills = torch.utils.deterministic.fill_uninitialized_memory
        return torch.get_deterministic_debug_mode(), torch.backends.cudnn.benchmark, fills

    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    with device.deterministic_kernels(torch.device("cpu")):
        assert settings() == (0, True, True)
    with suppress(KeyboardInterrupt), device.deterministic_kernels(torch.device("cuda")):
        assert settings() == (1, False, False)
        raise KeyboardInterrupt
    assert settings() == (0, True, True)


def test_running_out_of_memory_gets_the_remedy(toy, small_plan, monkeypatch):
    monkeypatch.setattr(Stepper, "step", lambda *_: torch.empty(2**60))
    with pytest.raises(PcgflowError, match=r"ran out of memory; lower architectures\.psd_cnn\.batch_size"):
        train_model(small_plan("psd_cnn"), toy[0], toy[1], toy[3])
