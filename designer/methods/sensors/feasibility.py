from swobs.designer.errors import DesignError


def require_feasible(task):
    pass


def require_bounded_outages(task, p):
    pass


def no_steady_filter(task):
    return DesignError("no filter")


def no_certificate(task):
    return DesignError("no cert")
