"""The distinct histories of a survey without places.

A *record* is the animals with one history and sort. It has a *case* for each cohort that it may be in.
"""

import numpy as np
import pandas as pd

from scr_models.engines.lives.ends import Ends, classified_in, ends_of
from scr_models.likelihood.kernel.lives import REMOVED, UNSEEN
from scr_models.likelihood.runs import Runs, distinct_rows
from scr_models.model.cohorts import CAUGHT_LAST, MARKED, UNMARKED, Cohorts
from scr_models.surveys.recaptures import RecaptureSurvey


class Cases:
    def __init__(self, survey: RecaptureSurvey, cohorts: Cohorts) -> None:
        data = survey.data
        listed = cohorts.listed
        pattern = survey.patterns.of_record[data.records]
        found = np.where(data.found.any(axis=1), data.found.argmax(axis=1), -1)
        keys = [listed.sort, found + 1, data.removed.any(axis=1), *(pattern + 1).T, *(data.seen_in + 1).T]
        keys += [*(data.survived + 1).T] if data.fates else []
        keys += [] if data.classified is None else [*classified_in(data)[..., 0].T]
        examples, self.record_of_animal = distinct_rows(*keys)
        self.copies = np.bincount(self.record_of_animal)
        self.record, self.cohort = listed.options_of(listed.sort[examples])
        self.animal = examples[self.record]  # one of each case
        self.ends = Ends(*(part[self.animal] for part in ends_of(data)))
        self.by_record = Runs(self.record, np.arange(len(self.record)), len(examples))
        case, session = np.nonzero(data.caught[self.animal])
        is_first = np.diff(case, prepend=-1) != 0
        self.captures = pd.DataFrame({"case": case, "cohort": self.cohort[case], "session": session}).assign(
            state=data.seen_in[self.animal[case], session],
            pattern=pattern[self.animal[case], session],
            is_first=is_first,
            is_last=np.diff(case, append=-1) != 0,
            status=np.where(is_first, UNMARKED, np.where(np.diff(session, prepend=0) == 1, CAUGHT_LAST, MARKED)),
        )
        self.first = self.ends.known.copy()  # the session of its first record
        self.first[case[is_first]] = session[is_first]

    def spans(self, case: np.ndarray, start: np.ndarray, last: np.ndarray, end: np.ndarray) -> pd.DataFrame:
        """Ways for some cases to have lived: in a condition at their first record, and in one in a `last` session."""
        known, ending = (part[case] for part in self.ends)
        last_caught = np.full(len(self.record), -1)
        last_caught[self.captures["case"]] = self.captures["session"]
        return pd.DataFrame({"record": self.record[case], "cohort": self.cohort[case]}).assign(
            first=self.first[case],
            start=start,
            last=last,
            end=end,
            known=known,
            is_released=last_caught[case] == last,
            is_at_large=ending == UNSEEN,
            is_removed=ending == REMOVED,
        )
