import pytest

from ..random_problems import check_case


@pytest.mark.parametrize("first", [0, 15, 30])
def test_every_claim_of_random_problems(first):
    converged = [check_case(seed) for seed in range(first, first + 15)]
    assert sum(converged) >= 10
