"""Certified switching observers for sensors that drop out, as small bit-exact C.

    design = swobs.design_observer(swobs.read_spec("aircraft.toml"))
    swobs.generate_code(design, "aircraft")
    assert swobs.verify_code(design, code="aircraft").mismatches == 0

`__init__.pyi` lists the public names. Each is imported on first use, so that nothing waits for a
solver that it does not call. All else in the package may change without notice.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
