import numpy as np
import pytest

import fishstate as fs
from fishstate.studies.maunder_deriso import paper_model, paper_simulation

from support import EXAMPLES


@pytest.fixture(scope="session")
def paper_stock():
    return paper_simulation(np.random.default_rng(3))[0].data


@pytest.fixture(scope="session")
def paper_fit(paper_stock):
    return fs.fit(paper_stock, paper_model("laplace"))


@pytest.fixture(scope="session")
def example():
    """The last 18 years of the simulated stock, whose final year has a survey and no catch."""
    from fishstate.data.editing import between

    stock = fs.read_stock(EXAMPLES / "simulated_stock")
    return between(stock, stock.years[-18], stock.years[-1])


@pytest.fixture(scope="session")
def model():
    return fs.CatchAtAge(composition="multinomial")


@pytest.fixture(scope="session")
def example_fit(example, model):
    return fs.fit(example, model)
