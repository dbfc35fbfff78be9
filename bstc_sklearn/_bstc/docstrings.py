"""The parts of their docstrings that the two BSTC estimators share."""

from typing import Any

PARAMETERS = """\
adjacency : graph, optional
        Which areas are neighbours, matched to the data by label: a libpysal ``Graph`` or ``W``, a
        GeoDataFrame, an edge table, a dict, a square table or matrix, or the path of a GAL file.
        Without it, all areas are islands.
    unit, time : str or int, optional
        The columns or index levels of X that hold the area and the period.
    mixture : {"dp", "mfm"}, default="dp"
        The prior over partitions: a Dirichlet process, or a mixture of finite mixtures.
    persistence : {"joint", "separate", "area", "shared"}, default="joint"
        Whether the autoregressive coefficient xi is clustered with the coefficients, clustered on
        its own, free in each area, or the same in all.
    partition : Series, dict or array of shape (n_areas,), optional
        Labels by area at which to hold the partition.
    priors : Priors, optional
        The paper's by default, and for counts ``Priors(tau2=(1, 0.01), rho=(1, 1))``. With
        ``varying`` the default has ``alpha=(1, 20)``, and for the intercept ``xi=(6, 6)`` too.
    standardize : bool, default=True
        Whether to standardise y and the covariates by the training rows, as the priors assume.
        Counts stay as they are, and the intercept's prior is centred on their pooled rate.
    fit_intercept : bool, default=True
        Whether each cluster has an intercept. Without one, data are scaled but not centred.
    sampler : {"collapsed", "paper"}, default="collapsed"
        Both have the same posterior. The paper's mixes far more slowly.
    n_chains : int, default=4
        The number of chains.
    n_warmup : int or "auto", default="auto"
        Sweeps per chain that tune the sampler and are thrown away.
    n_draws : int or "auto", default="auto"
        Draws kept per chain. "auto" runs until the two targets are met, thinning as it goes.
    thin : int, default=1
        Sweeps per draw.
    target_ess : float, default=400
        The bulk effective sample size that "auto" wants of every quantity. A fit that misses it
        warns.
    target_r_hat : float, default=1.01
        The R-hat that it wants, with a warning likewise.
    max_draws : int, optional
        Draws per chain after which "auto" gives up. By default it is lower for larger panels, and
        higher for a run that has not converged.
    init : {"one", "singletons"} or labels by area, optional
        The partition that chains start from. By default each has a random one.
    warm_start : bool, default=False
        Whether fitting again, on the same data, adds draws to those already made.
    n_jobs : int, optional
        Chains that run at once, on threads or on the active joblib backend. It changes no result.
    random_state : int, RandomState or Generator, optional
        Makes the fit repeatable.
    verbose : int, default=0
        1 always shows a progress bar, and False or -1 never. At 0 a long fit shows one in a
        terminal or a notebook.
    shared : list of str, default=()
        Covariates whose coefficient is the same in every cluster.
    cohesion : float, default=0.0
        How strongly neighbours prefer the same cluster: each edge inside a cluster multiplies a
        partition's prior by ``exp(cohesion)``.
    family : str, default="gaussian"
        The distribution of y given the regression and the effects: ``"gaussian"``, ``"student_t"``
        for data with outliers, or for counts ``"poisson"``, ``"negative_binomial"`` or
        ``"binomial"``.
    exposure : str or int, optional
        The column of X that holds a count's population or expected count, or the binomial's
        trials. It is then no covariate. By default all are 1.
    weights : str or int, optional
        The column of X that holds the known relative precisions of a continuous y, such as a
        rate's denominator. It is then no covariate. Use it in place of ``sample_weight``.
    fixed_effects : {"area", "period", "both"} or bool, optional
        A fixed effect for each area (also True), each period or both, outside the clusters. Areas
        are then grouped by how they respond or move, whatever their means. Area effects take the
        place of the intercept.
    varying : list of str, default=()
        Covariates, and ``"intercept"``, whose coefficient is time-varying: it follows a smooth
        path in each cluster. See `coef_paths`."""

ATTRIBUTES = """\
labels_ : ndarray of shape (n_rows,)
        The estimated cluster of each training row. The largest cluster is 0.
    unit_labels_ : Series of shape (n_areas,)
        The same by area.
    n_clusters_ : int
        The number of clusters in that estimate, which keeps only those that the draws support.
    persistence_labels_ : Series of shape (n_areas,)
        The estimated clusters of xi. Only under ``persistence="separate"``.
    partition_draws_ : ndarray of shape (n_chains, n_draws, n_areas)
        The sampled labels, with areas in the order of ``units_``.
    coef_ : DataFrame of shape (n_areas, n_covariates)
        Posterior means, in units of y per unit of the covariate. For counts, read the log of the
        rate or of the odds for y, here and below. A time-varying one is averaged over time.
    intercept_, persistence_ : Series of shape (n_areas,)
        Posterior means of the intercept, in y's units, and of xi.
    area_effects_ : Series of shape (n_areas,)
        Posterior means of the areas' fixed effects at covariates of zero, in y's units, if
        ``fixed_effects`` asks for them. ``intercept_`` is then 0.
    period_effects_ : Series of shape (n_periods,)
        Likewise for the periods. They sum to zero, unless nothing else holds y's mean.
    random_effects_ : DataFrame of shape (n_areas, n_periods)
        Posterior means, in y's units.
    units_, periods_ : Index
        The fitted areas in natural order, and every step from the first period to the last.
    terms_ : list of str
        The names of the intercept and the covariates.
    converged_ : bool
        Whether every R-hat is at most 1.05 and every ESS at least 100.
    n_sweeps_ : int
        Sweeps run by each chain, warm-up included."""


def documented(cls: Any) -> Any:
    """Put the shared parameters and attributes into a class's docstring."""
    if cls.__doc__:
        # From 3.13 the compiler strips the indentation of docstrings.
        indent = "\n    " if "\n    Parameters" in cls.__doc__ else "\n"
        for mark, text in (("{parameters}", PARAMETERS), ("{attributes}", ATTRIBUTES)):
            cls.__doc__ = cls.__doc__.replace(mark, text.replace("\n    ", indent))
    return cls
