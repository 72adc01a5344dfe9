"""Tune a torch network on handwritten digits, and stop the trainings that will not win."""

import optuna
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from dfo_tune import DFOPruner, DFOSampler

EPOCHS, TRIALS = 25, 30

pixels, digits = load_digits(return_X_y=True)
data = torch.tensor(pixels / 16, dtype=torch.float32), torch.tensor(digits)
X_train, X_valid, y_train, y_valid = train_test_split(*data, test_size=0.3, random_state=0)


def objective(trial):
    torch.manual_seed(trial.number)
    width = trial.suggest_int("width", 16, 256, log=True)
    dropout = nn.Dropout(trial.suggest_float("dropout", 0, 0.7))
    network = nn.Sequential(nn.Linear(64, width), nn.ReLU(), dropout, nn.Linear(width, 10))
    rate = trial.suggest_float("rate", 1e-4, 1, log=True)
    if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "adam":
        optimizer = torch.optim.Adam(network.parameters(), rate)
    else:
        optimizer = torch.optim.SGD(
            network.parameters(), rate, trial.suggest_float("momentum", 0, 0.99)
        )

    for epoch in range(EPOCHS):
        network.train()
        for rows in torch.randperm(len(X_train)).split(128):
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(X_train[rows]), y_train[rows]).backward()
            optimizer.step()
        with torch.no_grad():
            loss = nn.functional.cross_entropy(network.eval()(X_valid), y_valid).item()
        trial.report(loss, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=DFOSampler(seed=0), pruner=DFOPruner())
study.optimize(objective, TRIALS)

epochs = sum(len(trial.intermediate_values) for trial in study.trials)
print(f"{TRIALS} trials of bayes took {epochs} epochs, and would take {TRIALS * EPOCHS} unpruned.")
print(f"The least validation loss was {study.best_value:.3f}, with {study.best_params}")
