import gc
import os

# As the command line does for itself: most tests run polygeno in this process.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(200_000, 50, 100)


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names, which every worker must agree on: gzip's hold the time."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that the workers end together."""
    items.sort(key=lambda item: item.path.name not in ("test_docs.py", "test_workflow.py"))
