"""Choose among models as requests arrive, and serve most of them with the best."""

from collections import Counter

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, NearestCentroid
from sklearn.tree import DecisionTreeClassifier

from dfo_tune import Optimizer

X, y = load_digits(return_X_y=True)
X_train, requests, y_train, truths = train_test_split(X, y, test_size=1000, random_state=0)
models = {
    "naive Bayes": GaussianNB(),
    "centroids": NearestCentroid(),
    "neighbours": KNeighborsClassifier(3),
    "tree": DecisionTreeClassifier(random_state=0),
}
noise = np.random.default_rng(0).normal(0, 1e-6, X_train.shape)  # Some pixels never vary.
for model in models.values():
    model.fit(X_train + noise, y_train)

bandit = Optimizer({"model": list(models)}, method="thompson", noise="random", seed=0)
for request, truth in zip(requests, truths, strict=True):
    trial = bandit.ask()
    bandit.tell(trial, models[trial.x["model"]].predict([request])[0] != truth)

result = bandit.result()
served = Counter(x["model"] for x in result.history.x)
errors = {name: 1 - model.score(requests, truths) for name, model in models.items()}
for name, error in errors.items():
    print(f"{name:12} served {served[name]:4} requests; it would be wrong on {error:.1%} of all")
regret = result.history.regret(min(errors.values()))[-1]
print(f"{result.method} chose {result.x['model']}. Finding out cost {regret:.0f} mistakes.")
