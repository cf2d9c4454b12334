import numpy as np
import pytest

from core.models.comparisons.clusters import GraphPartition, Partition, balanced_votes
from core.models.decoders.hypergraph import (
    ALPHA,
    GraphLaplacian,
    HypergraphDecoder,
    JointDecoder,
    Laplacian,
    Placer,
    order_within_rows,
    stacked,
)
from core.models.decoders.regression import RIDGE, RidgeFits
from core.models.encoded_trials import EncodedTrials
from core.models.geometry import closest, k_means, nearest


def trials(separation, n_trials=12, size=20, width=6, seed=0, drift=0.3):
    """Vectors of total variance about 1, their trial numbers, and the trials' classes."""
    rng = np.random.default_rng(seed)
    high, trial = np.arange(n_trials) % 2 == 1, np.repeat(np.arange(n_trials), size)
    vectors = rng.normal(size=(len(trial), width)) + drift * rng.normal(size=(n_trials, width))[trial]
    vectors[:, 0] += separation * (high[trial] - 0.5)
    return (vectors / np.sqrt(width)).astype(np.float32), trial, high


def examples_of(vectors, trial):
    return EncodedTrials.of(vectors, (vectors.shape[1],), trial, np.unique(trial))


def test_laplacian_of_three_points_by_hand():
    # Points at 0, 1 and 3; each hyperedge has its centroid and one neighbour, at a mean distance of 4/3.
    a, b = np.exp(-3 / 4), np.exp(-3 / 2)
    incidence = np.array([[1, a, 0], [a, 1, b], [0, 0, 1]])
    weights = np.diag([1 + a, 1 + a, 1 + b])
    degrees = np.diag([(1 + a) ** 2, (1 + a) ** 2 + b * (1 + b), 1 + b])
    root = np.linalg.inv(np.sqrt(degrees))
    theta = root @ incidence @ weights @ np.linalg.inv(weights) @ incidence.T @ root

    laplacian = Laplacian.build([np.array([[0.0], [1], [3]])], np.arange(3), 1)
    np.testing.assert_allclose(laplacian.theta(np.eye(3)), theta)
    np.testing.assert_allclose(laplacian.propagate(np.eye(3), 0.9), np.linalg.inv(np.eye(3) - 0.9 * theta), rtol=1e-5)
    np.testing.assert_allclose(laplacian.embed(2)[0], np.linalg.eigvalsh(theta)[1::-1])


@pytest.mark.parametrize("width", [2, 30])
def test_neighbours_are_the_nearest_of_other_trials(width):
    vectors, trial, _ = trials(0, width=width, drift=5)
    distances = np.linalg.norm(vectors[:, None] - vectors, axis=-1) + 1e9 * (trial[:, None] == trial)
    found, lengths = nearest(vectors, trial, 4)
    assert (trial[found] != trial[:, None]).all()
    np.testing.assert_allclose(lengths, np.sort(distances, axis=1)[:, :4], rtol=1e-3)


def test_a_disconnected_hypergraph_is_cut_between_its_parts():
    vectors, trial, high = trials(60)
    scores = (
        Partition.fit(examples_of(vectors, trial), 2 + 6 * high, Partition.Options(eigenvectors=1))
        .decode(vectors)
        .scores
    )
    assert ((scores > 0) == high[trial]).all()


def test_placing_a_window_agrees_with_propagating_over_a_rebuilt_hypergraph():
    vectors, trial, high = trials(1.5, n_trials=18)
    known = trial < 12
    decoder = HypergraphDecoder.fit(
        examples_of(vectors[known], trial[known]), 2 + 6 * high[:12], HypergraphDecoder.Options()
    )
    decoded = decoder.decode(vectors[~known])
    seeds = np.vstack([np.eye(2)[high[trial[known]].astype(int)], [0, 0]])
    graphs = (
        Laplacian.build([np.vstack([decoder.map[: known.sum()], point])], np.append(trial[known], 99), 24)
        for point in decoded.points
    )
    rebuilt = [np.diff(graph.propagate(seeds, ALPHA)[-1])[0] for graph in graphs]
    assert np.mean(np.sign(rebuilt) == np.sign(decoded.scores)) >= 0.95
    assert (
        0.6 < np.mean((decoded.scores > 0) == high[trial[~known]]) < 0.95
    )  # the classes overlap, so agreement is earned


def test_placing_a_window_agrees_with_partitioning_a_rebuilt_hypergraph():
    vectors, trial, high = trials(4, n_trials=15)
    known = trial < 12
    decoder = Partition.fit(
        examples_of(vectors[known], trial[known]), 2 + 6 * high[:12], Partition.Options(eigenvectors=1, clusters=2)
    )
    rebuilt = []
    for vector in vectors[~known]:
        laplacian = Laplacian.build([np.vstack([vectors[known], vector])], np.append(trial[known], 99), 10)
        points = laplacian.embed(1)[1] / laplacian.root_degrees[:, None]
        cluster = closest(points, k_means(points, 2))
        rebuilt.append(high[trial[known]][cluster[:-1] == cluster[-1]].mean() > 0.5)
    assert np.mean(rebuilt == (decoder.decode(vectors[~known]).scores > 0)) >= 0.95


def test_a_calibration_of_a_few_short_trials_still_decodes():
    vectors, trial, high = trials(5, n_trials=40, size=4)
    decoder = HypergraphDecoder.fit(
        examples_of(vectors[:28], trial[:28]), 2 + 6 * high[:7], HypergraphDecoder.Options()
    )
    assert np.mean((decoder.decode(vectors[28:]).scores > 0) == high[trial[28:]]) > 0.9


def test_the_map_shows_the_true_neighbours():
    vectors, trial, high = trials(2)
    decoder = HypergraphDecoder.fit(
        examples_of(vectors[:200], trial[:200]), 2 + 6 * high[:10], HypergraphDecoder.Options()
    )
    decoded = decoder.decode(vectors[200:])
    for point, neighbours in zip(decoded.points, decoded.neighbours, strict=True):
        assert set(neighbours) == set(np.argsort(np.linalg.norm(decoder.map - point, axis=1))[:24])


@pytest.mark.parametrize(("width", "tolerance"), [(20, 1e-4), (900, 0.05)])
def test_the_influence_matrix_is_a_ridge_refit_for_any_ratings(width, tolerance, monkeypatch):
    from sklearn.linear_model import Ridge

    monkeypatch.setattr("core.models.decoders.regression.BETWEEN_TRIALS", 1)  # then it is the textbook's regression
    vectors, trial, _ = trials(2, n_trials=14, width=width)
    known, ratings = trial < 12, np.random.default_rng(1).random(12) > 0.5
    ours = RidgeFits(examples_of(vectors[known], trial[known])).influence(vectors[~known]) @ ratings
    theirs = (
        Ridge(RIDGE * known.sum()).fit(vectors[known], ratings[trial[known]]).predict(vectors[~known]) - ratings.mean()
    )
    assert np.linalg.norm(ours - theirs) < tolerance * np.linalg.norm(theirs)


def test_vertices_of_noise_do_not_look_separated():
    vectors, trial, high = trials(0, n_trials=40, size=10, width=500)
    decoder = HypergraphDecoder.fit(examples_of(vectors, trial), 2 + 6 * high, HypergraphDecoder.Options())
    seen = decoder.decode(vectors).points[:, 0]
    gaps = [
        np.diff([scores[high[trial] == side].mean() for side in (False, True)])[0]
        for scores in (seen, decoder.map[: len(trial), 0])
    ]
    assert gaps[1] < 0.25 * gaps[0]


def test_each_encoder_gives_its_own_hyperedges():
    vectors, trial, high = trials(2)
    decoder = HypergraphDecoder.fit(
        EncodedTrials.of(vectors, (2, 4), trial, np.arange(12)), 2 + 6 * high, HypergraphDecoder.Options(10)
    )
    first, second = np.split(decoder.decode(vectors[:30]).neighbours, 2, axis=1)
    assert decoder.graph.edge_weights.shape == (2, 240 + decoder.n_copies)
    assert any(set(one) != set(other) for one, other in zip(first, second, strict=True))


def placed_by_the_formula(laplacian, field, new):
    """One new vertex, from its point in each space, by the sums at the top of `placement.py`."""
    graph = laplacian.graph
    total = degree = 0
    for space, point, at_edges, weights in zip(graph.spaces, new, field.at_edges, graph.edge_weights, strict=True):
        distances = np.linalg.norm(space.points - point / space.scale, axis=1)
        joined = np.exp(-distances) * (distances <= space.reach)
        own = np.exp(-distances) * (distances <= np.sort(distances)[graph.n_neighbours - 1])
        total += joined @ at_edges + own @ field.at_vertices
        degree += joined @ weights + own.sum()
    return total / degree


@pytest.mark.parametrize("kind", [Laplacian, GraphLaplacian])
def test_the_placer_follows_its_formula_near_and_far(kind):
    vectors, trial, _ = trials(2, width=5)
    rng = np.random.default_rng(1)
    laplacian = kind.build(np.split(vectors, [2], axis=1), trial, 7)
    field = laplacian.field(rng.normal(size=(len(trial), 3)))
    new = np.split(rng.normal(size=(400, 5)) * rng.choice([0.2, 1], (400, 1)), [2], axis=1)
    values, _ = Placer([laplacian.graph], [field]).place(stacked(new))
    expected = [placed_by_the_formula(laplacian, field, points) for points in zip(*new, strict=True)]
    np.testing.assert_allclose(values[0], expected, atol=1e-5)


def test_dimensions_decoded_together_get_what_each_gets_alone():
    vectors, trial, high = trials(2)
    examples = EncodedTrials.of(vectors, (2, 4), trial, np.arange(12))
    decoders = [
        HypergraphDecoder.fit(examples, 2 + 6 * side, HypergraphDecoder.Options()) for side in (high, np.arange(12) < 5)
    ]
    new, _, _ = trials(2, seed=1)
    for decoder, together in zip(decoders, JointDecoder(decoders).decode(new), strict=True):
        alone = decoder.decode(new)
        np.testing.assert_allclose(together.scores, alone.scores, atol=1e-4)
        np.testing.assert_allclose(together.points, alone.points, atol=1e-4)


def test_a_cluster_votes_for_the_class_that_favours_it_however_common_the_other():
    shares = np.array([[0.9, 0.3, 0.3, 0.3], [0.1, 0.7, 0.7, 0.7]])
    votes = balanced_votes(
        EncodedTrials.of(np.eye(4), (4,), np.arange(4), np.arange(4)), shares, np.array([True, False, False, False])
    )
    assert votes == pytest.approx([0.6 / 1.2, -0.6 / 0.8])


@pytest.mark.parametrize("method", [Partition, GraphPartition])
def test_new_windows_spread_over_the_eigenspace_as_the_known_ones_do(method):
    vectors, trial, high = trials(0, n_trials=24, width=10, drift=0)
    known = trial < 12
    decoder = method.fit(examples_of(vectors[known], trial[known]), 2 + 6 * high[:12], method.Options())
    points, _ = decoder.cut.embed(vectors[~known])
    assert 0.7 < points.std() / decoder.cut.eigenvectors.at_vertices.std() < 1.1  # Theta alone shrinks them by a third


@pytest.mark.parametrize("method", [Partition, GraphPartition])
def test_a_cut_finds_the_classes_among_more_features_than_windows(method):
    vectors, trial, high = trials(14, n_trials=20, width=1000, drift=0.1)
    known = trial < 8
    decoder = method.fit(examples_of(vectors[known], trial[known]), 2 + 6 * high[:8], method.Options())
    assert np.mean((decoder.decode(vectors[~known]).scores > 0) == high[trial[~known]]) > 0.9


def test_the_quick_order_within_rows_is_the_plain_one():
    rng = np.random.default_rng(0)
    rows, sizes = rng.integers(40, size=2000), rng.exponential(3, 2000).round(1).astype(np.float32)
    np.testing.assert_array_equal(order_within_rows(rows, sizes), np.lexsort((sizes, rows)))
