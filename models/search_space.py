"""The `search` of a recipe: which of its parameters are varied, and over which values."""

import math
from collections.abc import Iterator
from itertools import combinations, product
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, JsonValue, model_validator

from pcgflow.common.settings import Settings

Setting = dict[str, Any]
"""A value for each varied parameter, by its dotted name within the recipe."""
_FEWEST_AT_ONCE = 4


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError("should be a number")
    return value


Number = Annotated[int | float, BeforeValidator(_number)]


class Range(Settings):
    """All numbers from `low` to `high`. Two whole ends give whole numbers, unless the parameter takes fractions."""

    low: Number
    high: Number
    log: bool = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low >= self.high:
            raise ValueError("should have a `low` under its `high`")
        if self.log and self.low <= 0:
            raise ValueError("should have a `low` over zero, since it has `log: true`")
        return self


def _range_or_list(values: Any) -> Any:
    """A union alone would answer a mistake with one error for each of its kinds."""
    if isinstance(values, dict):
        return Range.model_validate(values)
    if not isinstance(values, list) or not values:
        raise ValueError("should be a list of values, or a range such as {low: 1, high: 9, log: true}")
    if any(value in values[:place] for place, value in enumerate(values)):
        raise ValueError("should list each value once")
    return values


class Search(Settings):
    """Settings that the `train` stage tries. It trains the one with the highest AUROC on the people who rank."""

    trials: Annotated[int, Field(ge=1, le=1000, strict=True)]
    """How many settings are tried. A space with fewer is tried whole."""
    space: Annotated[
        dict[str, Annotated[Range | list[JsonValue], BeforeValidator(_range_or_list)]], Field(min_length=1)
    ]
    """For each parameter, such as `learning_rate` or `options.width`, a list of values or `{low, high, log}`."""

    @property
    def at_once(self) -> int:
        """How many trials can run side by side. Each is proposed from the outcomes of all but so many before it."""
        return min(self.trials, max(_FEWEST_AT_ONCE, self.trials // 3))

    def extremes(self, at_once: int) -> Iterator[Setting]:
        """Yield settings in which any `at_once` parameters take all their listed values and their ranges' ends."""
        ends = {
            name: [values.low, values.high] if isinstance(values, Range) else values
            for name, values in self.space.items()
        }
        firsts = {name: values[0] for name, values in ends.items()}
        for names in combinations(ends, min(at_once, len(ends))):
            for values in product(*(ends[name] for name in names)):
                yield firsts | dict(zip(names, values, strict=True))
