"""A job without a result folder: all of its input at once."""

import polars as pl

from polarmed.api.calls import run_plan
from polarmed.api.mediation import Mediation
from polarmed.batch.follow_ups import check_keys, needs_keys
from polarmed.batch.inputs import open_input
from polarmed.batch.settings import JobSettings
from polarmed.frames.keys import find_groups


def analyse_in_memory(settings: JobSettings) -> Mediation:
    given = open_input(settings)
    columns = pl.concat([given.empty(), *given.batches()]).get_columns()
    if needs_keys(settings) and (by := list(given.plan.key_schema())):
        keys, _ = find_groups(columns[-len(by) :])
        keys.columns = by
        check_keys(settings, keys)
    return Mediation(run_plan(given.plan, columns))
