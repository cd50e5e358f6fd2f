import os
from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.lab)
            if os.geteuid() and not os.environ.get("CI"):
                item.add_marker(pytest.mark.skip(reason="the lab needs root"))
