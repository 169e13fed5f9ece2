def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names, which every worker must agree on: gzip's hold the time."""
    return argname if isinstance(val, bytes) else None
