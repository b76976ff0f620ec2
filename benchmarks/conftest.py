import pytest

collect_ignore = ["everyday/in_drjit.py"]  # looking for doctests would import it, and Dr.Jit may be absent


def pytest_addoption(parser):
    parser.addoption("--tiny", action="store_true", help="run each benchmark once at a tiny size")


@pytest.fixture
def tiny(request):
    return request.config.getoption("--tiny")
