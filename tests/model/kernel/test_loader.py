"""Building and calling C, and the arithmetic that the steps share."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fpcb_stream.model import kernel
from fpcb_stream.model.kernel.binding import Library
from fpcb_stream.model.kernel.build import FOLDER, library, read_sources
from fpcb_stream.model.table import DayTable

EXAMPLE = """
#include "kernel.h"
enum { EXP, LOG, TANH, FUNCTIONS };  // The rows of `values`.
#define HALF 0.5f

EXPORT void evaluate(int count, const float x[count], float values[FUNCTIONS][count]) {
    for (int i = 0; i < count; i++) {
        values[EXP][i] = fast_expf(x[i]);
        values[LOG][i] = fast_logf(x[i]);
        values[TANH][i] = fast_tanhf(x[i]);
    }
}

EXPORT double total(int days, int slots, STRIDED(const double, curves, days, slots),
                    STRIDED(const bool, special, days), OPTIONAL const double weights[slots + 1]) {
    double sum = 0;
    for (int day = 0; day < days; day++)
        for (int slot = 0; slot < slots; slot++)
            sum += special[day][0] * curves[day][slot] * (weights ? weights[slot + 1] : HALF);
    return sum;
}

EXPORT Status take(int side, int64_t address[1]) {
    SCRATCH(char, square, [side][side]);
    address[0] = (intptr_t)square;
    return DONE;
}
"""
HEADER = {name: read_sources()[name] for name in ("kernel.h", "arguments.h", "arguments.c")}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    sources = {**HEADER, "example.c": EXAMPLE}
    return Library(library(sources, kernel.best_instructions(), tmp_path_factory.mktemp("built")), sources)


def test_every_name_that_python_uses_has_one_definition():
    code = "".join(path.read_text() for path in FOLDER.parent.parent.rglob("*.py"))
    for name in set(re.findall(r"\bkernel\.([A-Z_]+\b|\w+(?=\())", code)):
        assert getattr(kernel, name) is not None


def test_a_tables_columns_are_read_in_place(example):
    table = DayTable([("special", "|b1", ()), ("curve", "<f8", (2,))], days=3)
    table["curve"], table["special"] = [[1, 2], [10, 20], [100, 200]], [True, False, True]
    columns = {"curves": table["curve"], "special": table["special"]}
    assert example.find("total")(**columns, weights=None) == 303 * example.find("HALF")
    assert example.find("total")(**columns, weights=np.array([9.0, 1, 0])) == 101
    for wrong in (table["curve"][::-1], table["curve"][:, ::-1], table["curve"][:2]):
        with pytest.raises(ValueError, match="must be"):
            example.find("total")(curves=wrong, special=table["special"], weights=None)


@pytest.mark.parametrize(
    "values",
    [
        np.zeros((3, 4)),
        np.zeros((3, 5), np.float32),
        np.zeros(12, np.float32),
        np.zeros((3, 4), np.int32),
        np.zeros((3, 4), ">f4"),
        np.zeros((4, 3), np.float32).T,
        np.frombuffer(bytes(48), np.float32).reshape(3, 4),
        [[0.0] * 4] * 3,
        None,
    ],
)
def test_an_array_that_c_could_overrun_or_misread_is_refused(example, values):
    with pytest.raises(
        ValueError, match=r"values must be float32 \(FUNCTIONS, count\), contiguous, writable"
    ):
        example.find("evaluate")(x=np.zeros(4, np.float32), values=values)


def test_a_size_is_taken_only_from_an_array():
    with pytest.raises(ValueError, match=r"a must be float64 \(count\), contiguous, not list"):
        kernel.dot(a=[1.0], b=np.ones(1))


def test_a_number_of_the_wrong_type_is_refused(example):
    address = np.zeros(1, np.int64)
    assert example.find("take")(side=np.int16(3), address=address) == 0
    for wrong in (3.0, "3", None):
        with pytest.raises(TypeError):
            example.find("take")(side=wrong, address=address)


def test_a_mapped_or_unpickled_array_is_taken(tmp_path):
    mapped = np.memmap(tmp_path / "values", float, "w+", shape=(2, 1))
    mapped[:, 0] = 2, 1
    kernel.sort_rows(values=mapped)
    assert kernel.dot(a=mapped.ravel(), b=pickle.loads(pickle.dumps(np.array([1.0, 10])))) == 21


def test_a_lack_of_scratch_memory_is_a_memory_error(example):
    address = np.zeros(1, np.int64)
    assert example.find("take")(side=10, address=address) == 0
    assert address[0] and address[0] % 64 == 0
    with pytest.raises(MemoryError):
        example.find("take")(side=2**31 - 1, address=address)


def test_the_fast_functions_match_numpys(example):
    x = np.concatenate([np.linspace(-87, 88, 9999), np.geomspace(1e-37, 1e38, 9999), [np.nan]], dtype="f4")
    values = np.empty((3, len(x)), np.float32)
    example.find("evaluate")(x=x, values=values)
    exact = x.astype(float)
    np.testing.assert_allclose(values[0], np.exp(exact.clip(max=88)), rtol=4e-7)
    np.testing.assert_allclose(values[1, ~(x <= 0)], np.log(exact[~(x <= 0)]), rtol=4e-7)
    np.testing.assert_allclose(values[2], np.tanh(exact), rtol=0, atol=2e-7)


def test_only_what_has_changed_is_rebuilt_and_only_once(tmp_path):
    def build(answer):
        changing = f'#include "kernel.h"\nEXPORT int plus(int x) {{ return x + {answer}; }}'
        sources = {**HEADER, "steady.c": "int steady;", "changing.c": changing}
        return Library(library(sources, "baseline", tmp_path), sources).find("plus")(x=0)

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(build, [1, 1, 1])) == [1, 1, 1]
    (steady,) = tmp_path.glob("*/steady*")
    built_at = steady.stat().st_mtime_ns
    assert build(2) == 2
    assert steady.stat().st_mtime_ns == built_at
    assert len(list(tmp_path.glob("*/*.so"))) == 1
    with pytest.raises(ImportError, match="undeclared"):
        build("nothing")


@pytest.mark.parametrize(("suffix", "dtype"), [("", np.float64), ("f", np.float32)])
def test_sorting_and_products_match_numpys(suffix, dtype):
    random = np.random.default_rng(0)
    for rows, columns in [*((rows, 1 + rows * 7 % 45) for rows in range(40)), (365, 48), (1025, 1)]:
        values = random.integers(-50, 50, (rows, columns)).astype(dtype)
        right = random.integers(-9, 9, (columns, rows % 53)).astype(dtype)
        total = np.ones((rows, right.shape[1]), dtype)
        getattr(kernel, "add_product" + suffix)(left=values, right=right, sum=total)
        np.testing.assert_array_equal(total, 1 + values @ right)
        assert getattr(kernel, "dot" + suffix)(a=right.ravel(), b=right.ravel()) == (right**2).sum()
        expected = np.sort(values, axis=0)
        getattr(kernel, "sort_rows" + suffix)(values=values)
        np.testing.assert_array_equal(values, expected)


@pytest.mark.parametrize("depth", [1, 17, 32, 33])
def test_the_ends_are_sorted_as_a_whole_sort_leaves_them(depth):
    random = np.random.default_rng(depth)
    for rows, columns in [*((rows, 1 + rows * 7 % 45) for rows in range(100)), (365, 48), (1025, 1)]:
        values = random.choice([-np.inf, *range(-99, 99), np.inf], (rows, columns)).astype(np.float32)
        expected = np.sort(values, axis=0)
        kernel.sort_ends(values=values, depth=depth)
        np.testing.assert_array_equal(values[:depth], expected[:depth])
        np.testing.assert_array_equal(values[-depth:], expected[-depth:])
