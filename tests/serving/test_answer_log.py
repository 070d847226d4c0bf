import json
import logging
import resource

import pytest

import pcgflow
from pcgflow.corpora.audio.inputs import Input
from pcgflow.serving.answer_log import AnswerLog
from pcgflow.serving.uploads import RefusedError
from support.sounds import write_heart


def test_an_answer_that_cannot_be_logged_is_refused_with_one_sentence_and_leaves_no_half_line(tmp_path, caplog):
    write_heart(tmp_path / "heart.wav")
    outcome = pcgflow.Classifier.load("murmur", "shipped").assess(Input(None, tmp_path / "heart.wav"))
    file = tmp_path / "answers.jsonl"
    answer_log = AnswerLog(file)
    answer_log.add("/predict", outcome)

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (file.stat().st_size + 10, limits[1]))
    try:
        for _ in range(2):
            with pytest.raises(RefusedError, match="log of answers cannot be written") as refusal:
                answer_log.add("/predict", outcome)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert refusal.value.status == 503
    assert [record.levelno for record in caplog.records] == [logging.ERROR]

    answer_log.add("/predict", outcome)
    assert [json.loads(line)["route"] for line in file.read_text().splitlines()] == ["/predict"] * 2
