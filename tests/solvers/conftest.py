import pytest
from scheme_systems import with_moving_orbitals


@pytest.fixture(autouse=True)
def general_methods(request, monkeypatch):
    if request.path.name in ("test_propagate.py", "test_relax.py", "test_absorbed.py", "test_error_bound.py"):
        with_moving_orbitals(monkeypatch)
