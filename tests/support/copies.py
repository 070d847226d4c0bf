"""The ways in which a recording gets copied. Each gives the content of a file."""

import io

import av
import soundfile
import soxr

from pcgflow.corpora.audio.samples import RATE_HZ


def as_wav(samples, rate_hz=RATE_HZ, subtype="PCM_16"):
    file = io.BytesIO()
    soundfile.write(file, soxr.resample(samples, RATE_HZ, rate_hz), rate_hz, subtype, format="WAV")
    return file.getvalue()


def encoded(samples, container, codec, rate_hz, bit_rate, **options):
    file = io.BytesIO()
    with av.open(file, "w", format=container, options=options) as output:
        stream = output.add_stream(codec, rate=rate_hz, layout="mono", bit_rate=bit_rate)
        frame = av.AudioFrame.from_ndarray(soxr.resample(samples, RATE_HZ, rate_hz)[None], "flt", "mono")
        frame.sample_rate = rate_hz
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


COPIES = {
    "quieter": lambda samples: as_wav(samples / 30),
    "inverted": lambda samples: as_wav(-samples),
    "offset": lambda samples: as_wav(samples / 2 + 0.2),
    "1 kHz": lambda samples: as_wav(samples, 1000),
    "11.025 kHz": lambda samples: as_wav(samples, 11_025),
    "8 bits": lambda samples: as_wav(samples, subtype="PCM_U8"),
    "MP3": lambda samples: encoded(samples, "mp3", "libmp3lame", 16_000, 32_000),
    "M4A": lambda samples: encoded(samples, "mp4", "aac", 16_000, 48_000),
    # These two do not state their delay and padding, so the decoder leaves them in.
    "bare MP3": lambda samples: encoded(samples, "mp3", "libmp3lame", 8000, 24_000, write_xing="0"),
    "bare AAC": lambda samples: encoded(samples, "adts", "aac", 8000, 32_000),
}
