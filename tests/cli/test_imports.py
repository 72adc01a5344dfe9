import subprocess
import sys


def test_saved_models_need_neither_torch_nor_dask():
    program = """
import sys
import dfo_tune_cli.models
print({"torch", "dask"} & set(sys.modules), None in sys.modules.values())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set() False\n"
