"""What to say to someone who passes `minimize` a keyword or an option of SciPy's."""

_DE = "It is a setting of method='de', given as options={{'{}': ...}}."
_ADVICE = {
    "func": "The objective is the first argument, fun.",
    "ranges": "Give bounds.",
    "kwargs": "Pass further arguments of the objective as args=(...), or bind them with functools.partial.",
    "rng": "Give seed, a whole number.",
    "jac hess hessp": "Derivatives are not used, so leave it out and return the objective alone.",
    "maxfun maxfev": "The budget is max_evals.",
    "maxiter niter iters n Ns": "The budget counts evaluations, not iterations or samples: give max_evals.",
    "tol atol ftol xtol gtol xatol fatol eps vol_tol len_tol niter_success": (
        "No tolerance ends a global search. It stops at max_evals, max_time or target."
    ),
    "f_min f_min_rtol": "To stop at a known value, give target.",
    "disp iprint verbose": "To follow the search, give a callback.",
    "full_output": "The result always holds everything, so leave it out.",
    "init": "Give starting points as the rows of x0, or a box to start in as start_bounds.",
    "polish finish no_local_search minimizer_kwargs": (
        "The default method has its own local search, which options={'local_search': False} turns off."
    ),
    "strategy": _DE.format("strategy"),
    "recombination": _DE.format("recombination"),
    "mutation": _DE.format("mutation_low': ..., 'mutation_high"),
    "popsize": _DE.format("population") + " That is the number of members, not a multiple of the variables.",
    "updating sampling_method locally_biased initial_temp restart_temp_ratio visit accept T stepsize "
    "take_step accept_test interval target_accept_rate stepwise_factor": (
        "It tunes one of SciPy's algorithms and has no counterpart here, so leave it out."
    ),
}

SCIPY_ADVICE = {keyword: advice for keywords, advice in _ADVICE.items() for keyword in keywords.split()}
