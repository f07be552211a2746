"""When independent searches have found the same optimum."""

_RELATIVE = 1e-5
_LOG_LIKELIHOOD = 0.02
# A perfect fit is resolved down to what a relative change of the parameters by this much would do.
_PARAMETERS = 1e-6


def resolution(cost: float, likelihood: bool, sensitivity: float) -> float:
    """Costs that differ by less are the same.

    Args:
        sensitivity: The norm of the residuals' slopes by the relative changes of the parameters.
    """
    return (
        _LOG_LIKELIHOOD if likelihood else float(max(_RELATIVE * abs(cost), (_PARAMETERS * sensitivity) ** 2))
    )
