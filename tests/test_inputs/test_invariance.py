"""Row order, the form of the graph, the type of the ids and the scale of y leave a fit alone."""

import pandas as pd
import pytest
from estimators import (
    ALL,
    AREAS,
    STRICT_WARNINGS,
    WITH_GRAPH,
    X_ALL,
    X,
    Y,
    assert_same,
    fit,
    outcome,
    reference,
    relabelled,
)
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse

pytestmark = STRICT_WARNINGS
every_model = pytest.mark.parametrize("name", ALL)
# Shrinking a failure would take thousands of fits.
few = settings(max_examples=5, phases=[Phase.generate])

holes = st.sets(st.sampled_from(list(X.index)), max_size=5).map(list)
PAIRS = [(a, b) for a in AREAS for b in AREAS if a < b]


@every_model
@few
@given(absent=holes, order=st.permutations(list(X_ALL.index)))
def test_row_order(name, absent, order):
    table = X.drop(index=absent)
    expected = outcome(fit(name, table, Y[table.index]))
    rows = [row for row in order if row in table.index]
    assert_same(outcome(fit(name, X.loc[rows], Y[rows]), X_ALL.loc[order]), expected[order])


@pytest.mark.parametrize("name", WITH_GRAPH)
@settings(few, max_examples=3)
@given(
    pairs=st.lists(st.sampled_from(PAIRS), min_size=6, max_size=30, unique=True),
    order=st.permutations(AREAS),
)
def test_form_of_the_graph(name, pairs, order):
    matrix = pd.DataFrame(0.0, AREAS, AREAS)
    for a, b in pairs:
        matrix.loc[a, b] = matrix.loc[b, a] = 1.0
    neighbours = {a: [b for b in order if matrix.loc[a, b]] for a in order}
    once = [sorted(pair, key=order.index) for pair in pairs]
    forms = [
        neighbours,
        W(neighbours, silence_warnings=True),
        Graph.from_dicts(neighbours),
        pd.DataFrame(once + [[area, area] for area in order]),
        matrix.loc[order, order[::-1]],
        sparse.csc_array(matrix.to_numpy()),
    ]
    expected = outcome(fit(name, adjacency=matrix.to_numpy()))
    for adjacency in forms:
        assert_same(outcome(fit(name, adjacency=adjacency)), expected)


@every_model
@few
@given(
    numbers=st.lists(st.integers(0, 10**9), min_size=12, max_size=12, unique=True).map(sorted),
    spellings=st.one_of(
        st.tuples(*[st.sampled_from([int, float, str, "{:011}".format, " {} ".format])] * 3),
        st.tuples(*[st.sampled_from(["é{}".format, "É{} ".format, "e\u0301{}".format])] * 3),
    ),
    dtype=st.sampled_from([None, object, "category"]),
)
def test_type_of_the_ids(name, numbers, spellings, dtype):
    def spelled(spell):
        return lambda area: spell(numbers[area - 1])

    def renamed(table, spell):
        return table.assign(area=pd.Series(map(spelled(spell), table["area"]), table.index, dtype))

    in_fit, in_graph, in_predict = spellings
    model = fit(name, renamed(X, in_fit), **relabelled(spelled(in_graph)))
    assert_same(outcome(model, renamed(X_ALL, in_predict)), reference(name))


@every_model
@few
@given(scale=st.floats(-12, 12).map(lambda power: 10**power), shift=st.floats(-1000, 1000))
def test_scale_of_the_response(name, scale, shift):
    if name == "Forecaster":  # a power transform depends on where zero is
        shift = 0.0
    found = outcome(fit(name, X, (Y + shift) * scale), scale=scale)
    if name != "Clusterer":
        found[:, 0] -= shift
    assert_same(found, reference(name))
