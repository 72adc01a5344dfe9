"""Tune one pipeline with RandomizedSearchCV, then with DFOSearchCV on a third of the fits."""

from scipy.stats import loguniform, randint
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import PCA
from sklearn.model_selection import RandomizedSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from dfo_tune import DFOSearchCV

X, y = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)
pipeline = make_pipeline(StandardScaler(), PCA(), SVC())
ranges = {
    "pca__n_components": randint(2, 31),
    "svc__C": loguniform(1e-2, 1e3),
    "svc__gamma": loguniform(1e-5, 1),
}

theirs = RandomizedSearchCV(pipeline, ranges, n_iter=48, scoring="roc_auc", random_state=0)
ours = DFOSearchCV(pipeline, ranges, n_iter=16, scoring="roc_auc", random_state=0)
for search in (theirs, ours):
    search.fit(X_train, y_train)
    print(
        f"{type(search).__name__:18}  {search.n_iter * search.n_splits_:3} fits  "
        f"{len(search.cv_results_['params'])} candidates  "
        f"CV {search.best_score_:.4f}  test {search.score(X_test, y_test):.4f}"
    )
print(f"{ours.method_} chose {ours.best_params_}")
