"""Takes one step, and retries it with a shorter length until it succeeds."""

from hpccrime.driver.clock import Clock
from hpccrime.parallel import watchdog
from hpccrime.parallel.collective import root_logger
from hpccrime.parallel.watchdog import Stage
from hpccrime.stepper import Step, StepFailed, Stepper, StepRejected


def attempt(stepper: Stepper, clock: Clock, stage: Stage = Stage.STEP) -> tuple[float, Step]:
    """Take a step; return its length and iterations. Raise StepFailed if the shortest fails too."""
    while True:
        watchdog.enter(stage)
        time, dt = clock.progress.time, clock.next_step()
        try:
            return dt, stepper.step(time, dt)
        except StepRejected as rejection:
            if not clock.shorten(dt, rejection.factor):
                raise StepFailed(
                    f"at t = {time:.6g} no step meets time.accuracy. Unless a field is growing "
                    "without bound, resume with a larger one."
                ) from None
        except StepFailed as failure:
            if not clock.halve(dt):
                raise StepFailed(
                    f"the step at t = {time:.6g} failed with Δt = {dt:.3g}, "
                    f"the smallest allowed: {failure}. {stepper.remedy(failure)}"
                ) from None
            log = root_logger(stepper.layout.comm)
            log.info("t = %.6g: %s; halving Δt to %.3g", time, failure, dt / 2)
