"""`.ci/bounds` runs every test with these checks on. Here they are shown to work."""

from tests.support import run_python


def test_every_kind_of_access_is_checked_on_request():
    code = """
        import numba, numpy as np
        from lpctest.kernels.simd.lanes import broadcast, load, load_one, store, total

        @numba.njit
        def touch(way, values, at):
            if way == 0:
                total(load(values, at))
            elif way == 1:
                store(values, at, broadcast(1.0))
            else:
                total(load_one(values, at + 15))

        for way in range(3):
            for at in (48, 49, -20):
                try:
                    touch(way, np.zeros(64), at)
                    print("inside")
                except IndexError:
                    print("outside")
    """
    assert run_python(code, NUMBA_BOUNDSCHECK="1").split() == ["inside", "outside", "outside"] * 3


def test_the_table_of_factorials_reaches_as_far_as_many_classes_need():
    code = """
        import numpy as np
        from lpctest.inference.null.sorted_columns import ColumnFormulas
        from lpctest.geometry.base import Ranks

        counts, sizes = np.array([19_990.0, 10.0]), np.repeat([1, 2], [10_000, 5000])
        lines = ColumnFormulas.of_one_column(Ranks(np.array([0.0, 1.0]), counts, None), sizes, np.zeros(1))
        print(lines.n_tables()[0] > 0)
    """
    assert run_python(code, NUMBA_BOUNDSCHECK="1") == "True"
