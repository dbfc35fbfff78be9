"""One small saved model an estimator, which every later release must open.

``python tests/saved_models.py`` writes those of the current format. Run it when the format number
goes up, and leave the folders of earlier formats as they are.
"""

import io
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
from estimators import ALL, AREAS, COORDINATES, FITTED, X_ALL, Y_ALL, X, make, outcome
from sklearn.exceptions import ConvergenceWarning

from bstc_sklearn.base import STATE_FORMAT

SAVED = Path(__file__).parent / "test_contract" / "saved"
# Variants whose state has parts that the plain fits leave empty.
VARIANTS = {
    "BSTC+t": {"family": "student_t", "shared": ["x2"], "cohesion": 0.5},
    "BSTC+counts": {"family": "negative_binomial"},
    "BSTC+paths": {"fixed_effects": "both", "varying": ["intercept", "x1"]},
    "ST.CARar+levels": {"fixed_effects": "area", "family": "negative_binomial"},
    "Forecaster+counts": {"family": "negative_binomial", "season": 2, "lagged": ["x2"]},
    "Dynamic+clusters": {"mixture": "dp", "season": 2, "lagged": ["x2"]},
}


def response_of(model):
    """Give y for all rows, as whole numbers for a model of counts."""
    is_count = getattr(model, "family", None) == "negative_binomial"
    return np.ceil(Y_ALL.abs()) if is_count else Y_ALL


def modules_named_by(saved):
    """Give the modules, other than NumPy's, from which a pickle loads anything."""
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(saved)).load()
    return {module for module in modules if module.partition(".")[0] != "numpy"}


def save_all(folder):
    folder.mkdir(parents=True, exist_ok=True)
    # Arguments are built-ins, because pandas does not open the pickles of its later versions.
    coordinates = dict(zip(AREAS, COORDINATES.to_numpy().tolist(), strict=True))
    expected = {"X": X_ALL.to_dict("list")}
    for name in [*ALL, *VARIANTS]:
        model = make(name.partition("+")[0], coordinates=coordinates, **VARIANTS.get(name, {}))
        model.fit(X, response_of(model)[FITTED])
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        expected[name] = outcome(model).round(9).tolist()
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    save_all(SAVED / f"format_{STATE_FORMAT}")
