import subprocess
import sys


def test_saved_models_need_neither_torch_nor_dask():
    program = """
import sys
from dfo_tune_sklearn.saving import import_skops
import_skops()
print({"torch", "dask"} & set(sys.modules), None in sys.modules.values())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set() False\n"
