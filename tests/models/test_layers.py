"""Each layer against its plain formula."""

import numpy as np
import pytest
from scipy.special import expit

from streamecg.models.layers import add_product, dense, lstm_step, relu, sigmoid, tanh
from streamecg.models.packed import pack


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape).astype("f4")


def exact_when_packed(*shape):
    return np.round(8 * normal(*shape)) / 32


@pytest.mark.parametrize(("inputs", "outputs"), [(1, 1), (9, 32), (62, 6), (64, 48)])
def test_dense_takes_plain_weights_of_any_shape_and_does_not_round_them(inputs, outputs):
    x, weights, bias = normal(inputs), normal(inputs, outputs), normal(outputs)
    out = np.empty(outputs, "f4")
    dense(x, (weights, bias), out)
    np.testing.assert_allclose(out, x @ weights + bias, atol=1e-5)


@pytest.mark.parametrize("store", [np.asarray, pack])
def test_a_product_can_start_at_a_later_row(store):
    x, weights, total = normal(10), exact_when_packed(30, 64), np.ones(64, "f4")
    add_product(total, x, store(weights), 6)
    np.testing.assert_allclose(total, 1 + x @ weights[6:16], atol=1e-5)


@pytest.mark.parametrize("store", [np.asarray, pack])
def test_an_lstm_step_matches_its_formula(store):
    inputs, weights, bias, cell = normal(14), exact_when_packed(14, 32), normal(32), normal(8)
    enter, forget, candidate, output = np.split(inputs @ weights + bias, 4)
    expected = expit(forget) * cell + expit(enter) * np.tanh(candidate)
    lstm_step(inputs, (store(weights), bias), np.empty(32, "f4"), cell, inputs[6:])
    np.testing.assert_allclose(cell, expected, atol=3e-4)
    np.testing.assert_allclose(inputs[6:], expit(output) * np.tanh(expected), atol=3e-4)


def test_the_activations_match_their_formulas():
    x = np.linspace(-30, 30, 601, dtype="f4")
    np.testing.assert_allclose([tanh(value) for value in x], np.tanh(x), atol=1e-4)
    np.testing.assert_allclose([sigmoid(value) for value in x], expit(x), atol=5e-5)
    expected = np.maximum(x, 0)
    relu(x)
    np.testing.assert_array_equal(x, expected)


def test_a_stack_of_matrices_is_packed_one_by_one():
    stack = normal(3, 8, 64)
    np.testing.assert_array_equal(pack(stack), [pack(matrix) for matrix in stack])
