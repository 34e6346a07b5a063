"""What the observers that switch on the loss set have in common."""

from functools import cached_property

from swobs.designer.arrays import SavedArray
from swobs.designer.design import LinearDesign
from swobs.designer.losses.sets import Losses, losses_of
from swobs.designer.noise import Noise, noise_of


class LossDesign(LinearDesign):
    """An observer with gains per loss set, which corrects with y - y_offset - D (u - u_offset)."""

    D: SavedArray
    u_offset: SavedArray
    y_offset: SavedArray

    @cached_property
    def losses(self) -> Losses:
        """The loss sets that index the gains, their typical traffic and their worst case."""
        return losses_of(self.spec.loss, self.plant.outputs)

    @cached_property
    def noise(self) -> Noise:
        """The noise that the gains are tuned for."""
        return noise_of(self.spec.noise, self.plant)
