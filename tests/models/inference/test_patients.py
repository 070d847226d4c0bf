import numpy as np
import pytest
from scipy.special import expit

from pcgflow.models.inference.patients import combine_recordings, patient_probability
from pcgflow.models.inference.result import Prediction


def row(path, probability, label=None, **fields):
    label = label or ("murmur" if probability >= 0.5 else "normal")
    given = {"heart_rate_bpm": 70.0, "model": "m", "note": None, "error": None, "quality": 0.9} | fields
    return Prediction(path, "murmur", label, probability, **given)


def combine(rows):
    return combine_recordings("p", rows, [None if given.error else given.path for given in rows], 0.5)


@pytest.mark.parametrize("mean_logit", [-1, -2, -4])
@pytest.mark.parametrize("shared", [0, 0.5, 0.9])
def test_more_sites_bring_no_more_false_alarms(mean_logit, shared):
    rng = np.random.default_rng(0)
    noise = np.sqrt(shared) * rng.normal(size=(2000, 1)) + np.sqrt(1 - shared) * rng.normal(size=(2000, 8))
    chances = expit(mean_logit + 1.3 * noise)
    alarms = [np.mean([patient_probability(own[:sites]) >= 0.5 for own in chances]) for sites in (1, 2, 4, 8)]
    assert max(alarms[1:]) <= alarms[0] + 0.01


def test_one_clear_site_is_enough_and_is_named():
    rows = [row("AV", 0.1), row("MV", 0.99, timing="systolic"), row("PV", 0.6, timing="diastolic"), row("TV", 0.2)]
    verdict = combine(rows)
    assert (verdict.label, verdict.loudest, verdict.timing, verdict.recordings) == ("murmur", "MV", "systolic", 4)


def test_one_doubtful_site_is_not_enough_and_most_sites_are():
    assert combine([row(str(i), chance) for i, chance in enumerate([0.7, 0.1, 0.2])]).label == "normal"
    assert combine([row(str(i), chance) for i, chance in enumerate([0.7, 0.6, 0.2])]).label == "murmur"
    assert combine([row("a", 0.3)]).probability == 0.3


def test_recordings_that_cannot_be_judged_neither_alarm_nor_clear():
    poor = row("poor", 0.99, "unsure", note="a poor recording")
    gone = Prediction("gone", "murmur", None, None, None, "m", None, "no such file")
    assert combine([poor, row("a", 0.1), row("b", 0.1)]).label == "normal"
    verdict = combine([poor, gone, row("a", 0.1)])
    assert (verdict.label, verdict.error) == ("unsure", "gone: no such file")
    assert verdict.note == "1 of 2 recordings could not be judged; a poor recording"
    assert combine([gone]).label is None


def test_middling_sound_clears_only_a_plainly_low_probability():
    def verdict(probability, quality):
        return combine([row(site, probability, quality=quality) for site in ("AV", "MV")])

    assert [verdict(*given).label for given in ((0.3, 0.7), (0.05, 0.55), (0.9, 0.55))] == [
        "normal",
        "normal",
        "murmur",
    ]
    assert (verdict(0.3, 0.55).label, verdict(0.3, 0.55).note[-12:]) == ("unsure", "record again")


def test_a_broken_file_does_not_count_and_a_copy_counts_once():
    gone = Prediction("gone", "murmur", None, None, None, "m", None, "no such file")
    assert combine([row("a", 0.1), gone]).label == "normal"
    once, twice = (combine([row("a", 0.7), *[row("b", 0.1)] * copies]) for copies in (1, 2))
    assert (twice.label, twice.probability) == ("murmur", once.probability)
    assert "counts once" in twice.note
