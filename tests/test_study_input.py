"""What a study refuses before it compiles anything."""

import pytest

import transient_jax as tj


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"starts": []}, "empty"),
        ({"starts": [3, 3]}, "must differ"),
        ({"states": None}, "how many states"),
        ({"pi": [0.5, 0.5]}, "16 entries"),
        ({"replications": 0}, "replications"),
    ],
)
def test_bad_arguments_name_their_cause(change, message):
    with pytest.raises(tj.InputError, match=message):
        tj.run_study(tj.processes.MM1(0.6, 1.0), **{"horizon": 50.0, "replications": 4, "states": 16} | change)
