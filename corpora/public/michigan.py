"""University of Michigan Heart Sound and Murmur Library (Judge and Mangrulkar; cited as CC BY-SA)."""

import re
from pathlib import Path

from pcgflow.corpora.audio.decoding import find_audio
from pcgflow.corpora.public.corpus import Distribution, PublicCorpus
from pcgflow.corpora.recording import Recording

_REPOSITORY = "FernandaAntunez/Proyecto-Telesalud_y_Telemedicina"
_COMMIT = "2a4a2edc71b3da56e27a4185d606934bc29c7f1d"
_FILES = (
    "01_apex_normal_s1_s2_supine_bell.mp3",
    "02_apex_split_s1_supine_bell.mp3",
    "03_apex_s4_lld_bell.mp3",
    "04_apex_mid_sys_click_supine_bell.mp3",
    "05_apex_s3_lld_bell.mp3",
    "06_apex_early_sys_mur_supine_bell.mp3",
    "07_apex_mid_sys_mur_supine_bell.mp3",
    "08_apex_late_sys_mur_supine_bell.mp3",
    "09_apex_holo_sys_mur_supine_bell.mp3",
    "10_apex_sys_click__late_sys_mur_lld_bell.mp3",
    "11_apex_s4__mid_sys_mur_lld_bell.mp3",
    "12_apex_s3__holo_sys_mur_lld_bell.mp3",
    "13_apex_os__dias_mur_lld_bell.mp3",
    "14_aortic_normal_s1_s2_sitting_bell.mp3",
    "15_aortic_sys_mur__absent_s2_sitting_bell.mp3",
    "16_aortic_early_dias_mur_sitting_bell.mp3",
    "17_aortic_sys__dias_mur_sitting_bell.mp3",
    "18_pulm_single_s2_supine_diaph.mp3",
    "19_pulm_spilt_s2_persistent_supine_diaph.mp3",
    "20_pulm_spilt_s2_transient_supine_diaph.mp3",
    "21_pulm_eject_sys_mur__trans_split_s2_supine_diaph.mp3",
    "22_pulm_split_s2__eject_sys_mur_supine_diaph.mp3",
    "23_pulm_eject_sys_mur__single_s2__eject_click_supine_diaph.mp3",
)


def read(folder: Path) -> list[Recording]:
    """Return the recordings under `folder`.

    Copies are named in several ways, but all start with the library's number.
    """
    murmur = {name[:2]: "_mur" in name for name in _FILES}
    files = {f.name[:2]: f for f in find_audio(folder) if re.fullmatch(r"\d\d\D.*\.mp3", f.name, re.IGNORECASE)}
    return [
        Recording(name=number, file=file, source="michigan", group=number, labels={"murmur": murmur[number]})
        for number, file in sorted(files.items())
        if number in murmur
    ]


CORPUS = PublicCorpus(
    name="michigan",
    read=read,
    distributions=(
        Distribution(
            bases=(
                f"https://raw.githubusercontent.com/{_REPOSITORY}/{_COMMIT}/",
                f"https://github.com/{_REPOSITORY}/raw/{_COMMIT}/",
            ),
            files=_FILES,
        ),
    ),
    count=23,
    digest="75e8432bd982af852242f8fc013afc19",
)
