import casadi as ca
import numpy as np
import pytest
from examples import cart, paraboloids, witting_objectives

from emompc_gym import BlackBox, InputError, identify_invariances


def shifted_witting(u, gamma, shift):
    return witting_objectives([u[0] - shift, u[1] - shift], gamma)


WITTING = {
    "problem": paraboloids(running_cost=lambda u, p: shifted_witting(u, p[0], p[1]), control_bounds=(-2, 2)),
    "black box": BlackBox(lambda u, p: shifted_witting(u[0].tolist(), p["p_0"], p["p_1"]), (-2, 2), inputs=2),
}


@pytest.mark.parametrize("model", WITTING)
@pytest.mark.slow
def test_wittings_pareto_set_stays_while_its_front_moves(model, tmp_path):
    found = identify_invariances(WITTING[model], {}, {"p_0": [0, 0.3, 0.6, 0.85], "p_1": [0, 0.2, 0.4]})
    gamma, shift = found.values()
    assert (gamma.verdict, shift.verdict) == ("invariant", "matters")
    assert gamma.distance < 1e-3
    assert gamma.front_distances[0, -1] > 0.15
    for front in gamma.fronts:
        np.testing.assert_allclose(front.controls.sum(axis=2), 0, atol=1e-3)
    assert "p_0: invariant" in str(found)
    assert [axes.get_title() for axes in found.plot(tmp_path / "w.png").axes[2::3]] == [
        "Verdict: invariant",
        "Verdict: matters",
    ]


def test_the_distance_is_hausdorffs():
    # The segments from the origin to (2, 0) and to (2, 1) are 1 apart, and the longer is √5 long.
    found = identify_invariances(paraboloids(), [2, 0], {"p_1": [0, 1]})
    assert found["p_1"].distance == pytest.approx(1 / np.sqrt(5), abs=1e-4)


def test_a_constrained_black_box_over_several_steps():
    def model(controls, values):
        return [np.sum((controls - 1) ** 2) + values["offset"], np.sum(controls**2)], [
            controls.sum() - values["budget"]
        ]

    found = identify_invariances(
        BlackBox(model, (-2, 2), steps=2), {}, {"budget": [1, 1.5], "offset": [0, 9]}, targets=6
    )
    assert [dependence.verdict for dependence in found.values()] == ["matters", "invariant"]
    np.testing.assert_allclose(found["budget"].fronts[1].controls[0], 0.75, atol=1e-4)


def test_three_objectives():
    def costs(u, p):
        return [ca.sumsqr(u) ** (1 + p[0]), ca.sumsqr(u - ca.DM([2, 0])), ca.sumsqr(u - ca.vertcat(1, p[1]))]

    found = identify_invariances(paraboloids(running_cost=costs), [0, 1.5], {"p_0": [0, 1], "p_1": [1, 1.5]})
    assert [dependence.verdict for dependence in found.values()] == ["invariant", "matters"]


def test_what_could_not_be_solved_is_never_called_invariant():
    assert identify_invariances(cart(), [1.9, 0], {"speed": [0, 3]})["speed"].distance == np.inf
    assert identify_invariances(cart(), [1.9, 0], {"speed": [3, 4]})["speed"].verdict == "undecided"


@pytest.mark.parametrize(
    ("point", "variations", "message"),
    [
        ([0, 0], {"sped": [0, 1]}, "did you mean 'speed'"),
        ([0, 0], {"speed": [1, 1]}, "two different values"),
        ({}, {"speed": [0, 1]}, "no value for position"),
        ([0, 0], {}, "at least one name"),
    ],
)
def test_bad_arguments_are_named(point, variations, message):
    with pytest.raises(InputError, match=message):
        identify_invariances(cart(), point, variations)
