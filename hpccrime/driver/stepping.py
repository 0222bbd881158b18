"""One step that succeeds: halved or shortened until it does."""

from hpccrime.driver.clock import Clock
from hpccrime.parallel import watchdog
from hpccrime.parallel.collective import root_logger
from hpccrime.parallel.watchdog import Stage
from hpccrime.stepper import Step, StepFailed, Stepper, StepRejected


def attempt(model: Stepper, clock: Clock, stage: Stage = Stage.STEP) -> tuple[float, Step]:
    """Gives the length of the step, and its cost. Raises StepFailed if none is small enough."""
    while True:
        watchdog.enter(stage)
        time, dt = clock.progress.time, clock.next_step()
        try:
            return dt, model.step(time, dt)
        except StepRejected as rejection:
            if not clock.shorten(dt, rejection.factor):
                raise StepFailed(
                    f"at t = {time:.6g} no step meets time.accuracy. Resume with a larger one."
                ) from None
        except StepFailed as failure:
            if not clock.halve(dt):
                raise StepFailed(
                    f"the step at t = {time:.6g} failed with Δt = {dt:.3g}, "
                    f"the smallest allowed: {failure}. {model.remedy()}"
                ) from None
            log = root_logger(model.layout.comm)
            log.info("t = %.6g: %s; halving Δt to %.3g", time, failure, dt / 2)
