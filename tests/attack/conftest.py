import pytest
import torch
from sklearn.datasets import load_digits
from torch import nn


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    torch.set_num_threads(1)


@pytest.fixture(scope="session")
def digits():
    """A tiny trained network, with 60 images that it has not seen and their labels."""
    x, y = load_digits(return_X_y=True)
    x, y = torch.tensor(x / 16).float().view(-1, 1, 8, 8), torch.tensor(y)
    torch.manual_seed(0)
    model = nn.Sequential(nn.Flatten(), nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, 10))
    optimizer = torch.optim.Adam(model.parameters(), 0.02)
    for _ in range(60):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(x[:1500]), y[:1500]).backward()
        optimizer.step()
    return model.eval().requires_grad_(False), x[1600:1660], y[1600:1660]


class Plane:
    """Two classes parted by a plane, whose distance from any point is known exactly."""

    def __init__(self, shape, dtype=torch.float32):
        generator = torch.Generator().manual_seed(0)
        self.normal = torch.randn(shape, generator=generator).to(dtype)
        self.x = (0.3 + 0.4 * torch.rand(24, *shape, generator=generator)).to(dtype)
        self.y = (self.score(self.x) > 0).long()

    def score(self, x):
        return ((x - 0.5) * self.normal).flatten(1).float().sum(1)

    def __call__(self, x):
        return torch.stack([-self.score(x), self.score(x)], 1)

    def distances(self, norm):
        return self.score(self.x).abs() / self.normal.float().norm(p=1 if norm == "linf" else 2)


@pytest.fixture
def plane():
    return Plane


class Spy:
    """Records the batches that a model is given."""

    def __init__(self, model):
        self.model, self.batches = model, []

    def __call__(self, x):
        assert not torch.is_grad_enabled()
        self.batches.append(x.clone())
        return self.model(x)

    @property
    def rows(self):
        return torch.cat(self.batches)


@pytest.fixture
def spy():
    return Spy
