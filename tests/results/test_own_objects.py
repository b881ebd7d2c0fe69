"""A resumed run compares the user's objects by what they hold."""

import functools
import threading

import numpy as np
import pytest

import isacsim
from isacsim import InputError, simulate
from isacsim.channels.backend import sionna_versions
from tests.support.models import small_scenario

pytestmark = pytest.mark.usefixtures("no_figures")


class Holding(isacsim.Precoder):
    def __init__(self, model):
        self.kept = model

    def solve(self, problem):
        return isacsim.MinPowerPrecoder().solve(problem)


class Model:
    def __init__(self):
        self.layers, self.names = [{"w": np.zeros(100)}], {"a", "b", "c"}

    def predict(self, channel):
        return channel

    def train(self):
        self.layers[0]["w"][99] += 1e-9


def run(out, precoder, trials=1):
    return simulate(small_scenario(), trials, precoders=[precoder], out=out)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "hand_over",
    [
        lambda model: model,
        lambda model: [model],
        lambda model: model.predict,
        lambda model: lambda channel: model.predict(channel),
        lambda model: functools.partial(Model.predict, model),
    ],
)
def test_a_trained_model_is_another_study(tmp_path, hand_over, capsys):
    run(tmp_path, Holding(hand_over(Model())))
    assert capsys.readouterr().err == ""
    model = Model()
    assert len(run(tmp_path, Holding(hand_over(model)), 2).trials) == 2
    assert "Resuming" in capsys.readouterr().err
    model.train()
    with pytest.raises(InputError, match=r"precoders\.Holding\.model has other contents"):
        run(tmp_path, Holding(hand_over(model)))


@pytest.mark.sionna
def test_a_network_of_the_backend_is_compared_by_its_weights(tmp_path):
    if sionna_versions()["backend"] == "tensorflow":
        import keras

        network = keras.Sequential([keras.Input((2,)), keras.layers.Dense(1)])
        train = lambda: network.set_weights([weights + 1 for weights in network.get_weights()])  # noqa: E731
    else:
        import torch

        network = torch.nn.Linear(2, 1)
        train = lambda: network.bias.data.add_(1)  # noqa: E731
    run(tmp_path, Holding(network))
    assert len(run(tmp_path, Holding(network), 2).trials) == 2
    train()
    with pytest.raises(InputError, match="other contents"):
        run(tmp_path, Holding(network))


def test_weights_that_the_precoder_keeps_itself_count(tmp_path):
    precoder = Holding(None)
    precoder.weights = np.zeros(3)
    run(tmp_path, precoder)
    precoder.weights += 1
    with pytest.raises(InputError, match=r"Holding\.weights has other contents"):
        run(tmp_path, precoder)


@pytest.mark.filterwarnings("error")
def test_what_cannot_be_hashed_resumes_if_its_rows_are_the_same(tmp_path):
    run(tmp_path, Holding(threading.Lock()))
    assert len(run(tmp_path, Holding(threading.Lock()), 2).trials) == 2


def test_a_study_without_one_of_the_metrics_is_another(tmp_path):
    simulate(small_scenario(), 1, metrics={"mine": lambda trial: 1}, out=tmp_path)
    with pytest.raises(InputError, match=r"metrics\.mine"):
        simulate(small_scenario(), 2, out=tmp_path)
