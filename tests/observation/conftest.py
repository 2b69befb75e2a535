import pytensor
import pytest


@pytest.fixture(autouse=True)
def no_c_compiler(request):
    """In FAST_COMPILE, PyTensor would still spend half a minute on the C code of inner graphs."""
    flags = {} if request.node.get_closest_marker("study") else {"cxx": ""}
    with pytensor.config.change_flags(**flags):
        yield
