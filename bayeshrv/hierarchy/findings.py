"""What the results of `groups` and `regress` have in common."""

import pandas as pd


def observed_cells(records: pd.DataFrame) -> pd.DataFrame:
    """Each cell's numbers of `subjects` and `records`, and the observed `mean` and `sd`.

    These are of people's means, so that everyone counts once. For one person they are of records.
    """
    values = records.set_index("group")["own"]
    if records["subject"].nunique() > 1:
        values = records.groupby(["group", "subject"], sort=False, observed=True)["own"].mean()
    cells, observed = (x.groupby("group", sort=False, observed=True) for x in (records, values))
    counts = cells["subject"].agg(subjects="nunique", records="size")
    return counts.assign(mean=observed.mean(), sd=observed.std())
