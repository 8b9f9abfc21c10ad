"""The orientation networks of one run. Each is trained once, for all the tasks that ask for it."""

from dataclasses import dataclass, field, replace

from reduced_model.learning.linear import LinearNeuron
from reduced_model.tasks.orientation.network import Network, NetworkParameters, train_control, train_network
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.modes import Training
from reduced_model.tasks.shared.preparation import Preparation


@dataclass
class Networks:
    stored: Network | None = None  # in place of any training
    stored_note: str | None = None
    trained: dict[tuple[NetworkParameters, Training], Network] = field(default_factory=dict)
    controls: dict[NetworkParameters, LinearNeuron] = field(default_factory=dict)

    @property
    def first_used(self) -> Network | None:
        return self.stored or next(iter(self.trained.values()), None)


def network_for(
    context: TaskContext, parameters: NetworkParameters, on: Preparation, training: Training | None = None
) -> Network:
    """The stored network, or else the one that is trained with these parameters."""
    networks = context.kept(Networks)
    if networks.stored is not None:
        networks.stored_note = networks.stored.check_fits(parameters, on, context.cell is not None)
        return networks.stored
    key = parameters.of_network(), training or on.training
    if key not in networks.trained:
        networks.trained[key] = train_network(key[0], replace(on, training=key[1]), context.seed)
    return networks.trained[key]


def control_for(context: TaskContext, network: Network, on: Preparation) -> LinearNeuron:
    """The current-based counterpart of a network."""
    controls = context.kept(Networks).controls
    if network.parameters not in controls:
        controls[network.parameters] = train_control(network.parameters, on, network.seed)
    return controls[network.parameters]
