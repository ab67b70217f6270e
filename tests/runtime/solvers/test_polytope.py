"""Three linear modes within several flat limits, whose edges meet where paths fail."""

import numpy as np
import pytest

import fpgen as fp

LIMITS = [1.5, 1.4, 0.95]


@pytest.fixture(scope="module")
def frame():
    stiffness = np.array([[2.2, -1.0, 0], [-1.0, 1.75, -0.75], [0, -0.75, 0.75]]) * 100
    return fp.build(
        fp.Model.from_matrices(
            M=np.diag([1, 1, 0.75]),
            C=None,
            K=stiffness,
            modal_damping=0.03,
            base_excitation=1,
            noise=fp.WhiteNoise(intensity=[1.0]),
            responses=np.eye(3) - np.eye(3, k=-1),
            limits=0.3 * np.array(LIMITS),
        )
    )


def test_the_solver_meets_its_tolerance_and_agrees_with_averaged_paths(frame):
    """Both sides of a limit are one barrier in the energies, which the paths must count once."""
    solved = frame.reliability([5, 10], tol=1e-3, verify=False)
    paths = frame.simulate([5, 10], system="averaged", paths=200_000, dt=0.05, seed=1, verify=False)
    assert (solved.error < 1e-3).all()
    assert (np.abs(solved.failure - paths.failure) < 3.5 * paths.error + solved.error).all()
    assert solved.by_barrier.sum(axis=-1) == pytest.approx(solved.failure)


def test_the_split_adds_up_when_nearly_all_paths_fail(frame):
    solved = frame.reliability([2, 500], tol=1e-2, verify=False)
    assert solved.by_barrier.sum(axis=-1) == pytest.approx(solved.failure)
    assert solved.by_barrier[-1].argmax() in (4, 5)  # the top storey
