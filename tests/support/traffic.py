"""A plant under `Sensor`s, simulated with no design."""

from swobs.designer.model.noise import resolve_noise
from swobs.designer.model.plant import sampled_plant
from swobs.designer.model.samples import concatenate_samples
from swobs.designer.model.sensors import resolve_sensors
from swobs.designer.simulation.conditions import random_walk
from swobs.designer.simulation.linear import SimulatedLinearPlant
from swobs.designer.simulation.scenario import parse_scenario
from swobs.designer.simulation.simulator import simulate
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import validate_as


class Rig:
    """The parts of a spec, whose plant is in discrete time with dt = 1."""

    def __init__(self, plant, **tables):
        keys = {"name": "rig", "plant": {"time": "discrete", "dt": 1, **plant}, **tables}
        self.spec = validate_as(Spec, keys)
        self.plant = sampled_plant(self.spec)
        self.noise = resolve_noise(self.spec.noise, self.plant)
        self.sensors = resolve_sensors(self.spec, self.plant)
        self.scenario = parse_scenario(self.spec, self.plant)

    def simulated(self):
        disturbance = random_walk(self.noise.disturbance_step)
        return SimulatedLinearPlant([self.plant], self.noise, disturbance, sensors=self.sensors)

    def samples(self, steps, seed=0):
        return concatenate_samples(simulate(self.simulated(), steps, seed, self.scenario))
