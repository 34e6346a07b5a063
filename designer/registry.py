"""The observer methods, and the choice among them: where a spec enters the designer."""

import numpy as np
from threadpoolctl import threadpool_limits

from swobs.designer.analysis.bounds import check_bounds
from swobs.designer.design import Design
from swobs.designer.errors import DesignError, InputError
from swobs.designer.io.trace_sensors import with_shorter_bursts
from swobs.designer.key_origins import unwritten_causes
from swobs.designer.methods.descriptor.method import DESCRIPTOR
from swobs.designer.methods.dropout.method import DROPOUT
from swobs.designer.methods.interval.method import INTERVAL
from swobs.designer.methods.multirate.method import MULTIRATE
from swobs.designer.methods.record import Method
from swobs.designer.methods.renewal.method import RENEWAL
from swobs.designer.methods.sensors.method import SENSORS
from swobs.designer.methods.switched_uio.method import SWITCHED_UIO
from swobs.designer.model.plant import sampled_plant
from swobs.designer.model.ranges import signal_sizes
from swobs.designer.progress import Progress, silent
from swobs.designer.spec.schema import Spec
from swobs.designer.spec.validation import suggestion
from swobs.designer.wording import join_words

METHODS = (DROPOUT, RENEWAL, INTERVAL, DESCRIPTOR, MULTIRATE, SWITCHED_UIO, SENSORS)
"""Of those that a spec's keys select, "auto" takes the first that reads all its keys."""

METHOD_NAMES = tuple(dict.fromkeys(name for method in METHODS for name in method.scope.names))


def design_observer(spec: Spec, progress: Progress = silent) -> Design:
    """Return a certified design, or raise DesignError."""
    import scipy.linalg  # noqa: F401 - the limit below reaches only the BLAS that are loaded

    from swobs.designer.surprises import surprises  # a saved design needs none of its analysis

    require_applicable_keys(spec)
    if spec.range:
        signal_sizes(spec, sampled_plant(spec))  # to refuse a wrong name before the search
    # Threads would make the last digits depend on the load, and are slower on small matrices.
    with threadpool_limits(limits=1):
        design = _with_bounds(_synthesize(spec, progress))
        warnings = surprises(design)
    notes = [*design.precision_warnings(), *design.notes, *design.arithmetic_notes()]
    return design.model_copy(update={"notes": notes, "warnings": warnings})


def _synthesize(spec: Spec, progress: Progress) -> Design:
    """Return the method's design. A refusal says where the values that it rests on came from."""
    method = method_for(spec)
    try:
        return method.synthesize(spec, progress)
    except (DesignError, InputError) as refusal:
        if (nearest := with_shorter_bursts(spec)) is not None:
            return _synthesize(nearest, progress)
        causes = unwritten_causes(str(refusal), spec, method.scope)
        raise type(refusal)(" ".join([str(refusal), *causes])) from None


def _with_bounds(design: Design) -> Design:
    """Check a design, and return it with the bounds on its error, if it can have any."""
    from swobs.designer.analysis.tight_bounds import find_bounds  # a saved design needs no search

    design.check()
    if (system := design.error_system()) is None:
        return design
    traffic = design.typical_traffic(np.random.default_rng(0))
    bounds = find_bounds(system, traffic, design.plant.dt)
    check_bounds(bounds, system, design.plant.dt)
    return design.model_copy(update={"bounds": bounds})


def method_for(spec: Spec) -> Method:
    """Return the method that the spec names or, for "auto", the one that its keys select."""
    name = spec.observer.method
    if name == "auto":
        selected = [method for method in METHODS if method.scope.selecting_key(spec)]
        fitting = [method for method in selected if not method.scope.ignored_keys(spec)]
        return (fitting or selected or [each for each in METHODS if each.scope.is_default])[0]
    if name not in METHOD_NAMES:
        hint = suggestion(name, ["auto", *METHOD_NAMES])
        raise InputError(f'observer.method cannot be "{name}". {hint}')
    return method_named(name, spec)


def method_named(name: str, spec: Spec) -> Method:
    """Return the family that has this name. Of two that share it, the spec's keys select one."""
    families = [method for method in METHODS if name in method.scope.names]
    return next((each for each in families if each.scope.selecting_key(spec)), families[0])


def require_applicable_keys(spec: Spec) -> None:
    """Refuse a key that the method would ignore: the user must not believe that it counted."""
    scope, name = method_for(spec).scope, spec.observer.method
    if not (ignored := scope.ignored_keys(spec)):
        return
    key, place = next(iter(ignored.items()))
    chosen = f'"{name}"'
    if name == "auto" and (selector := scope.selecting_key(spec)):
        chosen = f'"{scope.names[0]}", which {selector} calls for'
    readers = list(
        dict.fromkeys(
            other for method in METHODS if method.scope.reads(key) for other in method.scope.names
        )
    )
    if set(scope.names) <= set(readers) and (selector := scope.selecting_key(spec)):
        raise InputError(f"{place} cannot be used together with {selector}. Remove one of them.")
    raise InputError(
        f"{place} means nothing to the method {chosen}. It applies to the "
        f"method{'s' * (len(readers) > 1)} {join_words(readers)}. Remove it, or change "
        "observer.method."
    )
