import numpy as np
import pytest

from dimusim.analysis import validation
from dimusim.analysis.validation import difference_from_radiation_length
from dimusim.formfactors import form_factor


def test_the_z_parity_check_passes():
    assert validation.z_parity_error() < 1e-11


@pytest.mark.parametrize(
    "rule",
    [
        lambda l1, m1, l2, m2: (l1 - l2) % 2 == 0,
        lambda l1, m1, l2, m2: (l1 - m1 - l2 + m2) % 2 == 0 and m1 == m2,
        lambda l1, m1, l2, m2: False,
    ],
)
def test_the_z_parity_check_fails_with_another_selection_rule(rule, monkeypatch):
    monkeypatch.setattr(form_factor, "is_coupled", lambda *numbers: np.asarray(rule(*numbers[:4])))
    assert validation.z_parity_error() > 0.1


@pytest.mark.parametrize(("screening", "most"), [("moliere", 0.02), ("salvat", 0.04)])
def test_the_1s_total_meets_the_radiation_lengths(screening, most):
    assert validation.radiation_length_error(screening) < most


def test_the_radiation_lengths_see_both_corrections():
    """Lithium needs the target's electrons, and lead the exchange of many photons."""
    lithium, lead = (
        difference_from_radiation_length(one, "moliere", corrected=False) for one in ("Li", "Pb")
    )
    assert lithium < -0.25
    assert lead > 0.1
