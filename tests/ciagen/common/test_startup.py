import pytest


@pytest.mark.parametrize("dask", [False, True])
def test_a_hidden_library_looks_uninstalled_however_it_is_asked_for(dask, python):
    code = f"""
        import importlib.metadata, importlib.util, sys
        from ciagen.common.runtime.startup import start_light
        start_light(dask={dask})
        print("dask" in sys.modules, importlib.util.find_spec("dask") is not None)
        import numpy, xarray
        print(importlib.metadata.version("numpy") == numpy.__version__)
        print(int(xarray.DataArray([1, 2], {{"x": [3, 4]}}).load().sum()), "pint" in sys.modules)
    """
    assert python(code).split() == ["False", str(dask), "True", "3", "False"]


@pytest.mark.parametrize("ours", [False, True])
def test_a_module_is_spared_only_in_our_own_process_and_only_for_the_while(ours, python):
    code = f"""
        from importlib.util import find_spec
        from ciagen.common.runtime.startup import sparing, start_light
        if {ours}:
            start_light()
        with sparing("wave"):
            print(find_spec("wave") is None)
        print(find_spec("wave") is None)
    """
    assert python(code).split() == [str(ours), "False"]
