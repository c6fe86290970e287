"""Simulated data for examples."""

import numpy as np
import polars as pl

__all__ = ["sleep_study"]

# How strongly the dose acts on sleep at each site.
_SITES = {"central": 1.0, "coast": 1.1, "east": 0.9, "hills": 0.0, "north": 1.4, "west": 1.0}
_PER_SITE = 100


def sleep_study() -> pl.DataFrame:
    """A simulated trial of light therapy: 600 people at six sites. No real person is in it.

    ``dose`` (hours of light a day) lengthens ``sleep`` (hours a night), more so in the young and
    not at all at one site. Sleep lowers ``stress``, and both act on ``mood`` (0 to 100). ``arm``
    is the dose in three bands. People live in households of four. Twelve records are faulty: the
    tracker lost most of the night, and the mood is far too high. Five moods are missing.

    Examples
    --------
    >>> polarmed.datasets.sleep_study().columns
    ['site', 'household', 'arm', 'sex', 'age', 'dose', 'sleep', 'stress', 'mood']
    """
    # Unlike Generator, RandomState promises the same stream in every NumPy version.
    random = np.random.RandomState(8)
    n = _PER_SITE * len(_SITES)
    age = random.randint(20, 70, n)
    male = random.rand(n) < 0.5
    dose = random.uniform(0, 3, n)
    strength = np.repeat(list(_SITES.values()), _PER_SITE) * (1 - (age - 45) / 50)
    sleep = 6.2 + 0.4 * strength * dose - 0.005 * (age - 45) + random.normal(0, 0.65, n)
    stress = 5 - 0.6 * (sleep - 6.7) - 0.2 * dose + random.normal(0, 1.1, n)
    mood = 50 + 3.5 * (sleep - 6.7) - 1.5 * (stress - 4.7) + 1.2 * dose - 1.5 * male
    mood += random.normal(0, 5, n)

    faulty, missing = np.split(random.permutation(n)[:17], [12])
    sleep[faulty] = random.uniform(0.5, 2.0, len(faulty))
    mood[faulty] = random.uniform(85, 100, len(faulty))
    mood[missing] = np.nan
    arms = ["low", "medium", "high"]
    return pl.DataFrame(
        {
            "site": np.repeat(list(_SITES), _PER_SITE),
            "household": np.arange(n) // 4,
            "arm": pl.Series(arms, dtype=pl.Enum(arms)).gather(dose.astype(int)),
            "sex": np.where(male, "male", "female"),
            "age": age,
            "dose": dose.round(2),
            "sleep": sleep.round(2),
            "stress": stress.round(1),
            "mood": pl.Series(mood.round(1), nan_to_null=True),
        }
    )
