import pytest


def pytest_addoption(parser):
    parser.addoption("--tiny", action="store_true", help="run each benchmark once at a tiny size")


@pytest.fixture
def tiny(request):
    return request.config.getoption("--tiny")
