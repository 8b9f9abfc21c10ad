"""The stages in which a merged model's densities are fitted: in the compiled engine if it can, and else in NEURON."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dendrobayes_support.errors import AuditError
from dendrobayes_support.progress import Overall
from reduction.active.burst import keep_burst
from reduction.active.choosing import best_of
from reduction.active.densities import CLOSE_MV, Fitter
from reduction.active.free_parameters import COUPLING, free_parameters
from reduction.active.lumped import Lumped
from reduction.active.training_trials import TrainingTrial
from reduction.active.variants import InEngine, InNeuron

AUDIT_MV = 0.005  # far below the misfit of a good model


@dataclass(frozen=True)
class Fitting:
    densities: Sequence[str]
    # Gives the trials for the polish. Under input all over, what merging loses hides what the polish could mend.
    longer: Callable[[], list[TrainingTrial]] | None
    progress: Overall
    share: float  # of the whole reduction's time

    def run(self, model: Lumped, fitter: Fitter) -> Lumped:
        fine, broad, somatic = free_parameters(model, self.densities)
        stages = [model]
        latest_trials = [each for each in fitter.training_trials if not each.is_paired]
        with self.progress.part(0.25 * self.share):
            stages.append(fitter.fitted(stages[-1], fine, broad, somatic))
        with self.progress.part(0.35 * self.share):
            stages.append(fitter.widened(stages[-1], [*fine, *somatic]))
        with self.progress.part(0.3 * self.share):
            if self.longer and fitter.misfit_mV(stages[-1]) > CLOSE_MV:
                latest_trials = self.longer()
                stages.append(fitter.polished(stages[-1], [*fine, *somatic], latest_trials))
        with self.progress.part(0.1 * self.share):
            return keep_burst(best_of(stages, latest_trials, fitter), broad, fitter.training_trials, fitter.runner)

    def in_engine(self, model: Lumped, fitter: Fitter) -> Lumped:
        """`fitter` runs in NEURON, which checks the engine on the model before the fit and after it."""
        in_neuron = fitter.runner
        assert isinstance(in_neuron, InNeuron)
        varied = {each.name for kind in free_parameters(model, self.densities) for each in kind} - {COUPLING}
        quick = replace(fitter, runner=InEngine(model, varied, in_neuron.synapses, in_neuron.pool))

        def confirmed(variant: Lumped) -> Lumped:
            if not (off_mV := quick.difference_mV(variant, in_neuron)) <= AUDIT_MV:
                raise AuditError(f"The compiled engine failed its audit: it differs from NEURON by {off_mV:.2g} mV.")
            return variant

        return confirmed(self.run(confirmed(model), quick))
