"""Which of a Camtrap DP package's observations count: each animal of each event, once."""

import pandas as pd

from scr_models.errors import warn

SAME_EVENT = pd.Timedelta(hours=1)  # for rows that share an eventID and a location
LONGEST_BURST = pd.Timedelta(minutes=2)  # of an event's pictures, where it has no end
WHO = ["event", "scientificName", "individualID"]


def _moments(texts: pd.Series) -> pd.Series:
    return pd.to_datetime(texts, utc=True, format="ISO8601", errors="coerce").dt.as_unit("ms")


def _event_names(rows: pd.DataFrame, name: str) -> pd.Series:
    """The eventID. A picture with none belongs to the event that was then going on at its camera."""
    names = rows["eventID"].fillna(rows["deploymentID"] + " " + rows["eventStart"].fillna(""))
    timed = rows.assign(name=names, row=rows.index).dropna(subset="start").sort_values("start")
    loose, events = timed[timed["of_picture"] & timed["eventID"].isna()], timed[~timed["of_picture"]]
    if not len(loose):
        return names
    events = events.assign(end=_moments(events["eventEnd"]).fillna(events["start"] + LONGEST_BURST))
    latest = pd.merge_asof(
        loose[["start", "deploymentID", "row"]],
        events[["start", "deploymentID", "name", "end"]],
        on="start",
        by="deploymentID",
    )
    during = latest[latest["start"] <= latest["end"]]
    names.loc[during["row"].to_numpy()] = during["name"].to_numpy()
    if alone := (rows.loc[loose["row"], "of_animal"] & ~loose["row"].isin(during["row"])).sum():
        warn(f"{name}: {alone} pictures belong to no event, so each counts as its own. Give them an eventID.")
    return names


def _events(rows: pd.DataFrame, name: str) -> pd.Series:
    """A number for each event, which cameras that face each other share."""
    keys = rows[["locationID", "deploymentID", "start"]].assign(name=_event_names(rows, name))
    keys["start"] = keys.groupby(["deploymentID", "name"])["start"].transform("min")
    keys = keys.sort_values(["locationID", "name", "start"])
    fresh = ~keys.duplicated(["locationID", "name"]) | (keys["start"].diff() > SAME_EVENT)
    return fresh.cumsum().sort_index()


def _fullest_views(rows: pd.DataFrame) -> pd.DataFrame:
    """A view is one camera's record of an event, or one picture. Its rows add up; views of one event do not."""
    picture = rows["mediaID"].fillna(rows["eventStart"]).where(rows["of_picture"], "")
    rows = rows.assign(
        view=rows.assign(picture=picture).groupby([*WHO, "deploymentID", "picture"], dropna=False).ngroup()
    )
    rows["total"] = rows.groupby("view")["number"].transform("sum")
    fullest = rows.sort_values("total", ascending=False, kind="stable").drop_duplicates(WHO)
    return rows[rows["view"].isin(fullest["view"])]


def independent_rows(observations: pd.DataFrame, name: str, *, named_by_pictures: bool) -> pd.Index:
    """Pictures stand in only for events with no row of their own, and for animals that only they name."""
    rows = observations.assign(
        start=_moments(observations["eventStart"]),
        of_picture=observations["observationLevel"].str.casefold() == "media",
        of_animal=observations["observationType"].str.casefold().fillna("animal") == "animal",
        number=pd.to_numeric(observations["count"], errors="coerce").fillna(1),
    )
    rows["event"] = _events(rows, name)
    recorded = rows["event"].isin(rows.loc[~rows["of_picture"], "event"])
    by_event = _fullest_views(rows[rows["of_animal"] & ~rows["of_picture"]])
    by_picture = _fullest_views(rows[rows["of_animal"] & rows["of_picture"]])
    standing_in = ~recorded[by_picture.index]
    if named_by_pictures:
        known = pd.MultiIndex.from_frame(by_picture[WHO]).isin(pd.MultiIndex.from_frame(by_event[WHO]))
        newly_named = by_picture["individualID"].notna() & ~known & by_picture["event"].isin(by_event["event"])
        named = by_event["event"].map(by_picture.loc[newly_named, "event"].value_counts())
        by_event = by_event[by_event["individualID"].notna() | ~(by_event["number"] <= named)]
        standing_in |= newly_named
    return by_event.index.union(by_picture.index[standing_in])
