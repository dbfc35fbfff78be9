"""One small saved model an estimator, which every later release must open.

``python tests/saved_models.py`` writes those of the current format. Run it when the format number
goes up, and leave the folders of earlier formats as they are.
"""

import json
import pickle
import warnings
from pathlib import Path

from estimators import ALL, AREAS, COORDINATES, X_ALL, fit, outcome
from sklearn.exceptions import ConvergenceWarning

from bstc_sklearn.base import STATE_FORMAT

SAVED = Path(__file__).parent / "test_contract" / "saved"


def save_all(folder):
    folder.mkdir(parents=True, exist_ok=True)
    # Arguments are built-ins, because pandas does not open the pickles of its later versions.
    coordinates = dict(zip(AREAS, COORDINATES.to_numpy().tolist(), strict=True))
    expected = {"X": X_ALL.to_dict("list")}
    for name in ALL:
        model = fit(name, coordinates=coordinates)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        expected[name] = outcome(model).round(9).tolist()
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    save_all(SAVED / f"format_{STATE_FORMAT}")
