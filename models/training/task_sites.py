"""Which of a workspace's tasks are learnt and judged per person. Importing this needs no torch."""

import pandas as pd

from pcgflow.corpora.label_tables import USER_COLUMN, user_columns
from pcgflow.corpora.manifest import are_own
from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.corpora.roles import Roles
from pcgflow.models.params import Plan
from pcgflow.models.training.people import sites_with_heads


def chest_sites(rows: pd.DataFrame) -> list[str]:
    """Return the chest site of each row of a manifest."""
    return list(map(chest_site, rows.get(f"{USER_COLUMN}site", [None] * len(rows)), rows["id"]))


def task_sites(roles: Roles) -> list[str]:
    """Return `sites_with_heads` for a workspace's task. If there are any, it is learnt and judged per person."""
    if roles.judged_on != "own":
        return []
    own = roles.train[are_own(roles.train)]
    columns = [name.removeprefix(USER_COLUMN) for name in user_columns(own) if own[name].notna().any()]
    return sites_with_heads(own.assign(chest_site=chest_sites(own)), roles.task, columns)


def plan_sites(plan: Plan, roles: Roles) -> list[str]:
    """Return the chest sites for which a training by this plan makes a head."""
    recipe = plan.recipe
    can_learn = recipe.per_person and recipe.start_from and recipe.calibrate and plan.layers.has_features
    return task_sites(roles) if can_learn else []
