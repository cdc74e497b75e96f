"""What an experiment would measure in each frame, and what it did measure. No TensorFlow."""

from .max_entropy import MaxEntropy, MaxEntropySolution
from .measured import Measured, Measurements, fitted_and_checked, read_measurements
from .observables import Observables, read_observables
from .tables import Values
