"""Keeping a forecast going when its model fails."""

import logging

from kalmanac.engine.learner import Learner

log = logging.getLogger(__name__)

SIMPLEST = "naive"
SIMPLEST_HISTORY = 5000  # Steps: over two weeks at any step, and quick to learn.


def stand_in(learner: Learner, index: int, error: Exception) -> None:
    """Have another model answer for the one that failed on the reading of interval `index`."""
    log.error("site %r: the model of %r failed", learner.context.site, learner.name, exc_info=error)
    spec = learner.config.spec(learner.name)
    # A challenger's failure should not take the ensemble's first member with it.
    other = SIMPLEST if isinstance(spec, str) or learner.failed_at is not None else spec[0]
    learner.failed_at = last = max(index, learner.position - 1)
    try:
        learner.relearn(
            other, last - (SIMPLEST_HISTORY if other == SIMPLEST else learner.history.keep), last + 1
        )
    except Exception:
        learner.relearn(other := SIMPLEST, last - SIMPLEST_HISTORY, last + 1)
    cause = f"{type(error).__name__}: {error}"[:200]
    learner.alert("model_failure", True, f"The model of {learner.name} failed ({cause}); {other} stands in.")
