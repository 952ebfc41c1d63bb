"""The cells of steady.csv, against Python's own formatting."""

import numpy as np

from mbo.reports.number_text import joined, number_cells, text_cells


def test_numbers_read_exactly_as_python_formats_them():
    random = np.random.default_rng(0)
    any_float = random.integers(0, 2**63, 5000).view(float)
    powers = np.array([float(f"1e{exponent}") for exponent in range(-323, 309)])
    short = [float(f"{digits}e{power}") for digits in (5, 12, 1001, 1000001) for power in range(-20, 20)]
    ties = (random.integers(10**11, 10**12, 2000) + 0.5) * 10.0 ** random.integers(-20, 5, 2000)
    usual = random.random(5000) * 10.0 ** random.integers(-7, 15, 5000)
    near_powers = np.outer(powers, 1 + np.array([-6e-13, -5e-13, -4e-13, -1e-16, 0, 2e-16, 5e-12])).ravel()
    numbers = np.concatenate([any_float, short, ties, usual, near_powers, [0, np.nan, np.inf]])
    numbers = np.concatenate([numbers, -numbers])
    assert joined([number_cells(numbers)]).decode().split(",")[1:] == [f"{x:.12g}" for x in numbers]


def test_texts_of_any_length_and_alphabet_are_joined_row_by_row():
    names, numbers = text_cells(["ÿ", "", "热浴"]), number_cells(np.array([[1, 20, 300], [4, 5, 6]]))
    assert joined([names, numbers, text_cells(";")]).decode() == "ÿ,1;,20;热浴,300;ÿ,4;,5;热浴,6;"
