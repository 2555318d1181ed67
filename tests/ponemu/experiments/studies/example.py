"""A study with a known answer: the mean and the median as estimators of a Gaussian's centre."""

from dataclasses import dataclass

import numpy as np

from ponemu.experiments.studies import Quantity, Row, Study, proportion, rms

ERROR = Quantity("Error rms (V)", against="Samples", log=True)
CLOSE = Quantity("Within 0.5 V", against="Samples")


@dataclass(frozen=True)
class Point:
    samples: int
    trials: int


def plan(quick):
    batches = 2 if quick else 20
    return [Point(samples, trials=200) for samples in (9, 25, 81)] * batches


def measure(point, rng):
    draws = rng.standard_normal((point.trials, point.samples))
    return np.stack([np.median(draws, axis=1), draws.mean(axis=1)])


def tabulate(results):
    for point, batches in results.items():
        median, mean = np.concatenate(batches, axis=1)
        bound = point.samples**-0.5
        yield Row(ERROR, point.samples, paper_method=rms(median), ours=rms(mean), bound=bound)
        close = proportion(np.sum(abs(mean) < 0.5), mean.size)
        yield Row(CLOSE, point.samples, paper={9: "> 0.8", 25: 0.99}.get(point.samples), ours=close)


def illustrate(figure, results):
    figure.add_subplot().hist(np.ravel(results[Point(9, 200)]))


STUDY = Study(
    name="example-centre",
    title="The centre of a Gaussian",
    method="Unit-variance samples.",
    plan=plan,
    measure=measure,
    tabulate=tabulate,
    illustrate=illustrate,
)
