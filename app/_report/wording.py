"""What each method is, and what no certificate covers. The guarantee itself is the design's."""

from swobs.designer.design import Design
from swobs.designer.methods.descriptor.design import DescriptorDesign

_METHODS = {
    "luenberger": "An observer of the state, with a gain for each set of lost channels. It takes "
    "any disturbance as noise.",
    "do": "A disturbance observer. It estimates the state and the disturbance, with a gain for "
    "each set of lost channels.",
    "uio": "An unknown-input observer, with a gain for each set of lost channels. Where the "
    "sensors allow, it keeps the disturbance out of the state's error.",
    "hybrid": "An observer of the state and the disturbance, with a gain for each set of lost "
    "channels. Where the sensors allow, it keeps the disturbance out of the state's error.",
    "renewal": "The renewal law. With at most one channel lost it infers the disturbance's effect "
    "from the sensors, and with more it uses its last estimate of the disturbance.",
    "multirate": "A predictor for sensors on a fixed schedule, with a gain for each phase. The "
    "estimate for a sample has seen the measurements before that sample.",
    "switched-uio": "An unknown-input observer for a plant that switches between known modes. Its "
    "estimate of the disturbance is of the one that acted up to the sample.",
    "interval": "An interval observer. It gives a box that holds the state, and needs to know "
    "neither the mode nor the noise, but only their bounds.",
    "descriptor": "An unknown-input observer for a plant that may have algebraic equations, a "
    "nonlinearity and known modes.",
}


def description(design: Design) -> str:
    """Return what kind of observer this is."""
    return _METHODS[design.method]


def limits(design: Design) -> list[str]:
    """Return what a reader might take for proved, and is not."""
    sentences = [
        "That the model is right. The proof is about the plant in the spec, and nothing here "
        "tests it against the real one.",
        "Anything beyond the terms above, such as other losses than those named.",
        "The accuracy in the plots and tables. It is that of single runs, and others will differ.",
        "That a controller is stable when it acts on these estimates.",
        "That the C equals its reference on every input, or with another compiler or other flags. "
        "Equality is tested, not proved.",
    ]
    if design.figures()["decay"] is None:
        return ["A worst-case decay of the whole error. This method has none.", *sentences]
    return sentences


def stand_ins(design: Design) -> list[str]:
    """Return what a run had to take from elsewhere than the spec."""
    if not isinstance(design, DescriptorDesign) or not design.task.terms or design.task.phi:
        return []
    return [
        "The spec has no nonlinearity.phi. Unless a function was given in Python, a stand-in "
        "takes its place in every run on this page."
    ]
