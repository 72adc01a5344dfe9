import gc

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Keep test processes that share cores from starving each other with spinning threads."""
    import sklearn.ensemble  # noqa: F401 (loads OpenMP, so that the limit reaches it)

    with threadpool_limits(1):
        yield


def pytest_collection_finish():
    """Spare each later garbage collection a walk through all the libraries and collected tests."""
    gc.freeze()
