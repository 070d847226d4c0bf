"""Each transform alone, and then the augmenter that composes them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.models.architectures.network import build_network
from pcgflow.models.params import Augment
from pcgflow.models.training.augmentation import bank, heart, noise, stethoscope, timing
from pcgflow.models.training.augmentation.augmenter import Augmenter
from pcgflow.models.training.augmentation.grid import MelGrid
from pcgflow.workspace.params import load_params
from pcgflow.workspace.templates import TEMPLATE

PLAN = load_params(TEMPLATE / "params.yaml").plan("abnormal", "pcgnet")
MEL = PLAN.front_ends["pcgnet_mel"]
CPU = torch.device("cpu")
EXAMPLES = 64
FRAMES, BANDS = MEL.shape(2)
FRAMES_PER_PHASE = 20


@pytest.fixture(scope="module")
def grid():
    return MelGrid(MEL, 2, CPU)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def flat(frames=FRAMES):
    return torch.ones(EXAMPLES, frames, BANDS)


def frame_numbers(frames=FRAMES):
    return torch.arange(frames).float()[None, :, None].repeat(EXAMPLES, 1, 1)


def steady_phase():
    return (frame_numbers() + 0.5) / FRAMES_PER_PHASE % 4


def decibels(power):
    return 10 * power.log10()


def test_a_crop_reads_at_one_speed_and_keeps_the_phase_in_step(grid):
    numbers = frame_numbers(2 * FRAMES)
    log_mel, phase = timing.StretchedCrop(1.5)([numbers, numbers], grid)
    speed = log_mel.diff(dim=1)
    assert log_mel.shape == (EXAMPLES, FRAMES, 1)
    assert speed.std(1).max() < 1e-3
    assert 1 / 1.501 < speed.min() < 0.8
    assert 1.25 < speed.max() < 1.501
    assert (phase - log_mel).abs().max() <= 0.501


def test_a_crop_without_stretch_takes_whole_frames(grid):
    (log_mel,) = timing.StretchedCrop(1)([frame_numbers(2 * FRAMES)], grid)
    assert torch.equal(log_mel, log_mel[:, :1].round() + frame_numbers())
    assert log_mel[:, 0].std() > 10


def test_a_warped_crop_draws_out_diastole_alone(grid):
    phase = (frame_numbers(300) + 0.5) / 6 % 4
    warp = timing.WarpedCrop(1, warped_share=1, diastole_s=(0.3, 0.3), irregular_share=0)
    _, warped = warp([frame_numbers(300), phase], grid)
    shares = [(warped.floor() == state).float().mean().item() for state in range(4)]
    assert shares == pytest.approx(np.array([6, 6, 6, 15]) / 33, abs=1 / 33)


def test_an_irregular_rhythm_varies_diastole_from_beat_to_beat():
    phase = (frame_numbers(300) + 0.5) / 8 % 4

    def spread(share):
        warp = timing.WarpedCrop(1, warped_share=0, irregular_share=share)
        _, warped = warp([phase, phase], MelGrid(MEL, 4, CPU))
        return np.mean([(own.diff() < -2).nonzero()[:, 0].diff().float().std() for own in warped[..., 0]])

    assert spread(0) < 0.6 < 2 < spread(1)


def test_the_bell_mode_mutes_the_high_bands_alike_for_an_example_and_its_copy(grid):
    rows = torch.arange(EXAMPLES) % (EXAMPLES - 8)
    bell = stethoscope.BellMode(share=1, corner_log2_hz=(6.5, 7), order=(4, 4))(flat(), rows, grid)
    assert decibels(bell[..., grid.band_hz > 400].mean() / bell[..., 0].mean()) < -35
    assert torch.equal(bell[:8], bell[-8:])


@pytest.mark.parametrize("donor_is_positive", [True, False])
def test_a_moved_murmur_is_an_ill_examples_and_sounds_lower_in_diastole(grid, donor_is_positive):
    phase, power = steady_phase(), flat()
    power[:, 0] = 1000
    power[0, phase[0, :, 0].floor() == 1, 16] = 100
    is_positive = (torch.arange(EXAMPLES) == 0) == donor_is_positive
    move = heart.MovedMurmur(share=1, pitch_ratio=(0.5, 0.5), start_phase=(3, 3), end_phase=(4, 4))
    murmur, when = move(power, flat(1), phase, is_positive, grid)
    assert (when == torch.tensor([False, donor_is_positive])).all()
    assert not (murmur * (phase < 3)).any()
    if donor_is_positive:
        assert grid.band_hz[murmur.sum((0, 1)).argmax()] == pytest.approx(grid.band_hz[16] / 2, abs=15)


def test_a_rumble_is_low_and_diastolic(grid):
    murmur, when = heart.rumble(1)(flat(), flat(1), steady_phase(), grid)
    assert (when == torch.tensor([False, True])).all()
    assert grid.band_hz[murmur.sum(1).argmax(1)].median() < 110


def test_a_repeated_clip_lasts_a_second_or_more_and_as_long_in_its_copy(grid):
    power, phase = timing.RepeatedClip(share=1)([frame_numbers(), frame_numbers()], torch.arange(EXAMPLES) % 50, grid)
    assert torch.equal(power[:14], power[50:])
    period = power.amax(1, keepdim=True) + 1
    assert int(grid.frame_hz) <= period.min() <= period.max() < FRAMES
    assert torch.equal(power, frame_numbers() % period)
    assert torch.equal(power, phase)


def test_a_pitch_shift_moves_a_tone_up_or_down_within_its_ratio():
    tone = torch.zeros(EXAMPLES, 1, BANDS)
    tone[..., 19] = 1
    ratio = (stethoscope.PitchShift(max_ratio=1.2)(tone).argmax(2) + 1) / 20
    assert 0.8 <= ratio.min() < 0.95
    assert 1.05 < ratio.max() <= 1.25


def test_the_dynamic_range_scales_the_pauses_and_keeps_the_peaks():
    log_mel = torch.tensor([3.0, 1.0])[None, :, None]
    assert stethoscope.DynamicRange(share=1, depth_ratio=(2, 2))(log_mel).flatten().tolist() == [3, -1]


def test_ringing_follows_a_click_and_dies_away(grid):
    click = flat() * (frame_numbers() == 10)
    ringing = stethoscope.Ringing(share=1, level_db=(-10, -10), tail_frames=5)(click, grid)
    assert torch.allclose(ringing[:, 11], torch.tensor(0.1))
    assert (ringing[:, 10:16].diff(dim=1) < 0).all()
    assert not ringing[:, :10].any()
    assert not ringing[:, 15:].any()


def test_the_noise_gate_silences_only_what_is_quiet():
    power = torch.tensor([1000, 0.01])[None, :, None]
    loud, quiet = (stethoscope.NoiseGate(share=1)(power, torch.ones(1, 1, 1)) / power).flatten()
    assert loud > 0.99
    assert quiet < 0.01


def test_a_frequency_response_is_steady_and_never_amplifies(grid):
    filtered = stethoscope.FrequencyResponse()(flat(), grid)
    assert (filtered == filtered[:, :1]).all()
    assert (filtered.amax(2) == 1).all()


def test_a_frequency_responses_tilt_is_in_decibels_per_octave(grid):
    tilt = stethoscope.FrequencyResponse(tilt_db_per_octave=(-3, -3), resonances=0, edge_share=0)
    slope = decibels(tilt(flat(), grid)).diff(dim=2) / grid.band_log2_hz.diff()
    assert torch.allclose(slope, torch.tensor(-3.0), atol=0.01)


def test_codec_errors_keep_the_level_and_fill_silence(grid):
    encoded = stethoscope.CodecErrors()(flat(), grid)
    assert encoded.mean() == pytest.approx(1, abs=0.05)
    assert 0.05 < encoded.std() < 0.25
    assert (stethoscope.CodecErrors()(0 * flat(), grid) > 0).all()


def test_knocks_are_shorter_than_swells(grid):
    def loud_share(bursts):
        envelope = bursts(flat(1), grid).sum(2)
        return (envelope > envelope.amax(1, keepdim=True) / 2).float().mean()

    assert 0 < 3 * loud_share(noise.KNOCKS) < loud_share(noise.SWELLS)


def test_background_noise_follows_the_typical_power(grid):
    steady = noise.BackgroundNoise(steady_share=1, steady_level_db=(-10, -10), bursts=())
    white_power = grid.normalised(flat()).mean()
    assert decibels(steady(100 * flat(1), grid).mean() / white_power) == pytest.approx(10, abs=0.2)


def test_hiss_reaches_its_share_of_the_examples_at_its_level(grid):
    power = grid.normalised(flat())
    hiss = noise.Hiss(share=0.5, level_db=(-30, -30))(power, grid).mean((1, 2))
    assert 20 < hiss.count_nonzero() < 44
    assert decibels(hiss[hiss > 0].mean() / power.mean()) == pytest.approx(-30, abs=0.2)


@pytest.mark.parametrize("name", heart.MURMUR_KINDS)
def test_a_murmur_sounds_in_its_part_of_the_beat(grid, name):
    kind = heart.MURMUR_KINDS[name]
    phase = steady_phase()
    murmur, chosen = heart.Murmur(share=1, kinds=(kind,), phase_shift=(0, 0))(flat(), flat(1), phase, grid)
    inside = (phase - kind.start_phase) % 4 < kind.end_phase - kind.start_phase
    assert (chosen == torch.tensor(["diastolic" not in name, "diastolic" in name or name == "continuous"])).all()
    assert torch.equal(murmur.sum(2, keepdim=True) > 0, inside)


def test_an_example_that_is_half_unsegmented_gets_no_murmur(grid):
    phase = steady_phase()
    phase[:, : FRAMES // 2] = -1
    murmur, chosen = heart.Murmur(share=1)(flat(), flat(1), phase, grid)
    assert not chosen.any()
    assert not murmur.any()


@pytest.mark.parametrize(("s2_share", "sound_frame"), [(0, 5), (1, 5 + 2 * FRAMES_PER_PHASE)])
def test_an_extra_sound_is_a_faint_echo_of_one_heart_sound(grid, s2_share, sound_frame):
    s1_and_s2 = flat() * torch.isin(frame_numbers(), torch.tensor([5, 5 + 2 * FRAMES_PER_PHASE]))
    delay_s = 7 / grid.frame_hz
    extra = heart.ExtraSound(share=1, s2_share=s2_share, delay_s=(delay_s, delay_s), early_share=0)
    echo = extra(s1_and_s2, steady_phase(), grid)
    assert echo.sum((0, 2)).nonzero().flatten().tolist() == [sound_frame + 7]
    assert echo[..., grid.band_hz > extra.reference_hz].max() < 0.5


def log_mel_and_phase(samples, copies):
    stores = [(name, PLAN.front_ends[name]) for name in PLAN.recipe.training_stores]
    examples = Examples.of([extract(samples, PLAN.front_ends, shipped_segmenter("springer"))], stores, PLAN.recipe.cut)
    return build_network("pcgnet", PLAN.shapes).inputs(examples.batch(np.zeros(copies, int)))


def test_no_stethoscope_softens_the_room_of_a_noisy_copy():
    augment = Augmenter(Augment(seconds=4, bells=1, rooms=0.01), MEL, CPU)
    (log_mel, *_), _ = augment(log_mel_and_phase(simulate(8)[0], 64), *torch.zeros(2, 64, dtype=bool))
    quiet, noisy = log_mel[32:, :, 16:].exp().mean((1, 2)).chunk(2)
    assert decibels(noisy / quiet).median() > 15


@pytest.fixture(scope="module")
def augment():
    """Without generated hearts, which take an example's place with their own label."""
    return Augmenter(PLAN.recipe.augment.model_copy(update={"generated_hearts": 0}), MEL, CPU)


@given(seed=st.integers(0, 2**32), seconds=st.sampled_from([0, 0.1, 1.5, 8]))
def test_augmentation_stays_finite_and_never_cures_the_ill(augment, seed, seconds):
    torch.manual_seed(seed)
    samples = simulate(seconds, seed=seed)[0] if seconds else np.zeros(4000, np.float32)
    labels = torch.arange(16) % 2 == 0
    (log_mel, phase, when), after = augment(log_mel_and_phase(samples, 16), labels, torch.arange(16) < 8)
    assert (log_mel.shape, phase.shape) == ((28, *MEL.shape(4)), (28, MEL.shape(4)[0], 1))
    assert torch.equal(phase[16:], torch.cat([phase[:4], phase[8:16]]))
    assert log_mel.isfinite().all()
    assert after[labels].all()
    assert (when[:16, 0].abs().amax(1) > 0).tolist() == after.tolist()
    assert (when[:8:2, 0, 0] == 1).all()
    assert (when[8:16:2] != 0).all()
    assert seconds > 1 or (after == labels).all()


def test_a_generated_heart_brings_its_own_label():
    augment = Augmenter(Augment(seconds=4, generated_hearts=0.5), MEL, CPU)
    silence = log_mel_and_phase(np.zeros(4000, np.float32), 200)
    (log_mel, _, when), positive = augment(silence, torch.ones(200, dtype=bool), torch.ones(200, dtype=bool))
    is_replaced = log_mel.flatten(1).std(1) > 0.1
    assert positive[~is_replaced].all()
    assert 0 < positive[is_replaced].float().mean() < 1
    assert (when != 0).flatten(1).any(1).tolist() == positive.tolist()


def test_exactly_the_examples_with_a_generated_murmur_become_ill():
    augment = Augmenter(Augment(seconds=4, murmurs=0.5), MEL, CPU)
    inputs = log_mel_and_phase(simulate(8, Heart(rate_bpm=65))[0], 200)
    (log_mel, phase, _), ill = augment(inputs, torch.zeros(200, dtype=bool), torch.zeros(200, dtype=bool))
    pause = (phase[..., 0] % 2 > 1.25) & (phase[..., 0] % 2 < 1.85)
    level = (log_mel[..., 6:].mean(2) * pause).sum(1) / pause.sum(1)
    assert 70 < ill.sum() < 130
    assert (level[ill] > level[~ill].quantile(0.8)).float().mean() > 0.85


def test_clips_are_generated_once_for_all_who_share_a_folder(tmp_path, monkeypatch):
    fresh, generated = bank.Bank.of_hearts(3, MEL, CPU), []
    generate = bank.varied_heart
    monkeypatch.setattr(bank, "varied_heart", lambda *given: generated.append(1) or generate(*given))
    with ThreadPoolExecutor(3) as threads:
        shared = list(threads.map(lambda _: bank.Bank.of_hearts(3, MEL, CPU, tmp_path / "clips"), range(3)))
    assert len(generated) == 3
    for each in shared:
        torch.testing.assert_close(vars(each), vars(fresh), rtol=0, atol=0)
    narrower = bank.Bank.of_hearts(3, MEL.model_copy(update={"mels": 16}), CPU, tmp_path / "clips")
    assert narrower.log_mel.shape[2] == 16
    assert len(bank.Bank.of_hearts(2, MEL, CPU, tmp_path / "clips").log_mel) == 2
