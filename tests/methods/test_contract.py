import pytest

from dfo_tune import MethodContract
from dfo_tune.methods.registry import METHODS


class TestEveryMethod(MethodContract):
    @pytest.fixture(params=[name for name, kind in METHODS.items() if kind.info.general])
    def method(self, request):
        return METHODS[request.param]()
