"""The yes/no questions that recordings are labelled for."""

from typing import Literal

Task = Literal["abnormal", "murmur"]
TASKS: tuple[Task, ...] = ("abnormal", "murmur")
