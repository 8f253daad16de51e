import pytest

from ..random_problems import check_case


@pytest.mark.parametrize("first", [0, 15, 30])
def test_every_claim_of_random_problems(first):
    converged = [check_case(seed) for seed in range(first, first + 15)]
    assert sum(converged) >= 10


def test_a_slow_solve_is_not_taken_as_done_when_it_moves_to_float64():
    assert not check_case(5091, plain=True)
