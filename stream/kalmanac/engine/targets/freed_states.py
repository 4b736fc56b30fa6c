"""The papers' method in the engine: the same targets, met by freeing states of the model."""

import numpy as np
from msgspec.structs import asdict

from kalmanac.engine.learner import Learner
from kalmanac.engine.targets.run import Run
from kalmanac_models import specs
from kalmanac_models.arrays import Floats
from kalmanac_models.forecaster import Forecaster, Known
from kalmanac_models.forecasters.scheduled import Scheduled
from kalmanac_models.reconcile.least_squares import Recipe, choose, gain, responses
from kalmanac_models.state import Stateful

TRIALS = 40  # Past origins on which recipes are compared.
# States that can barely tell two targets apart meet both only by swinging wildly in between.
WILDEST_SDS = 3.0
FLAG = "conditioned"  # The model has no states to free, or freeing them went wild.


class FreedStates(Stateful):
    """Keeps the recipe, which is chosen again when there are more targets or half the path has gone by."""

    def __init__(self) -> None:
        self.recipe: Recipe | None = None
        self.targets = 0
        self.expires = 0

    def apply(self, run: Run, learner: Learner, keep: bool) -> None:
        """Give a run this method's shift. A newly chosen recipe is stored only with `keep`."""
        dynamics = _dynamics(learner.model)
        if dynamics is None or not run.heeded.any():
            run.flags += [] if dynamics else [FLAG]
            return
        response, spans = responses(*dynamics, len(run.mean)), run.spans[run.heeded]
        recipe = self.recipe
        if recipe is None or len(spans) > self.targets or run.first >= self.expires:
            settings = asdict(learner.config.reconcile.least_squares)
            given = {name: value for name, value in settings.items() if value is not None}
            errors = _past_errors(learner, run.length) if given != settings else np.empty((0, run.length))
            recipe = choose(response[: run.length], spans, errors, given)
            if keep:
                self.recipe, self.targets, self.expires = recipe, len(spans), run.first + run.length // 2

        # It aims where conditioning ended up: at an exact target, and short of one that is in doubt.
        gaps = (run.sums(run.shift) * np.diff(run.spans)[:, 0] / run.sums(run.hours))[run.heeded]
        shift = gain(response, spans, recipe) @ gaps * run.hours
        if (np.abs(shift - run.shift) > WILDEST_SDS * run.sd).any():
            run.flags += [FLAG]
            return
        # The conditional mean has the least squared error, and any other path errs by its distance more.
        run.shift, run.variance = shift, run.variance + (shift - run.shift) ** 2


def _past_errors(learner: Learner, count: int) -> Floats:
    """The errors, by origin and lead, of a new model that forecasts `count` leads as it learns history."""
    first = max(learner.first, learner.position - learner.history.keep)
    length = learner.position - first
    values, known = learner.history.span(first, length), learner.known_past(first, length)
    origins = range(length - count, 0, -max(1, length // TRIALS))
    model, trained, errors = specs.build(learner.config.spec(learner.name), learner.setup), 0, []
    for origin in range(1, length - count + 1):
        model.learn(values.item(origin - 1), known[origin - 1 : origin])
        # Training is slow, so it comes only when the history has doubled.
        if origin >= 2 * trained and (wanted := model.wants_history()):
            recent, trained = slice(max(0, origin - wanted), origin), origin
            model.train(values[recent].copy(), known[recent])
        if origin in origins and _dynamics(model):
            ahead = known[origin : origin + count]
            unforeseen = Known(ahead.calendar, np.full(ahead.inputs.shape, np.nan))
            errors.append(values[origin : origin + count] - model.forecast(unforeseen).mean)
    return np.nan_to_num(errors).reshape(-1, count)


def _dynamics(model: Forecaster) -> tuple[Floats, Floats] | None:
    return model.dynamics() if isinstance(model, Scheduled) else None
