import numpy as np
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate


def write_heart(path, seed=0, seconds=4, **heart):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, simulate(seconds, Heart(**heart), seed=seed)[0], RATE_HZ, format="WAV")
    return path


def write_noise(path, seed=0, seconds=5):
    soundfile.write(path, np.random.default_rng(seed).normal(0, 0.1, seconds * RATE_HZ), RATE_HZ, format="WAV")
    return path


def write_clinic(folder, patients=80):
    """A clinic that a model of the simulated corpus gets backwards: its healthy whine, and its ill are dull."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["file,label,patient"]
    for i in range(patients):
        ill = i % 2 == 0
        samples = simulate(6, Heart(rate_bpm=60 + i % 30, pitch_hz=28 if ill else 50), seed=1000 + i)[0]
        times = np.arange(len(samples)) / RATE_HZ
        whine = sum(np.sin(2 * np.pi * hz * times) for hz in range(150, 400, 10)) * (0 if ill else 0.008)
        soundfile.write(folder / f"{i:03d}.wav", samples + whine, RATE_HZ)
        lines.append(f"{i:03d}.wav,{'abnormal' if ill else 'normal'},{i:03d}")
    (folder / "labels.csv").write_text("\n".join(lines))


def write_graded_clinic(folder, patients):
    """Its ill have a loud murmur and its healthy a faint one. The shipped model ranks them right, and calls all ill."""
    for i in range(patients):
        label, level = (("abnormal", 0.5), ("normal", 0.03))[i % 2]
        heart = Heart(rate_bpm=60 + i, murmur="systolic", murmur_level=level)
        (folder / f"{label}/{i:03d}").mkdir(parents=True, exist_ok=True)
        samples = simulate(6, heart, seed=1000 + i)[0]
        soundfile.write(folder / f"{label}/{i:03d}/take.wav", samples, RATE_HZ)


def hum(mains_hz, count):
    angle = 2 * np.pi * mains_hz * np.arange(count) / RATE_HZ
    return sum(np.sin(harmonic * angle + harmonic) / harmonic for harmonic in (1, 2, 3, 5)).astype(np.float32)


def write_study(folder, patients=16, takes=2, task="gallop", seconds=5):
    """One row per patient. Every other one has a third heart sound and a faint S2, which is no murmur."""
    lines = [f"Study no,{task},murmur," + ",".join(f"Take {take}" for take in range(takes))]
    for patient in range(patients):
        gallop, murmur = patient % 2 == 0, patient % 4 > 1
        names = [f"{patient}-{take}_{('AV', 'MV')[take % 2]}" for take in range(takes)]
        for take, name in enumerate(names):
            heart = {"rate_bpm": 62 + patient % 20, "third_sound": gallop, "murmur": "systolic" if murmur else None}
            write_heart(folder / f"audio/{name}.wav", 100 * patient + take, seconds, **heart, s2_level=1 - 0.6 * gallop)
        lines.append(f"K{patient},{gallop:d},{murmur:d}," + ",".join(names))
    (folder / "study.csv").write_text("\n".join(lines), encoding="utf-8")
    return folder


def write_valve_clinic(folder, patients=36):
    """A third have a systolic murmur, a third a diastolic one, and the healthy are all young."""
    lines = ["patient,AS,AR,age,file"]
    for patient in range(patients):
        murmur = ("systolic", "diastolic", None)[patient % 3]
        write_heart(folder / f"P{patient}_AV.wav", patient, 6, rate_bpm=60 + patient, murmur=murmur)
        age = (70, 45, 20)[patient % 3] + patient // 3
        lines.append(f"P{patient},{murmur == 'systolic':d},{murmur == 'diastolic':d},{age},P{patient}_AV.wav")
    (folder / "labels.csv").write_text("\n".join(lines))
    return folder
