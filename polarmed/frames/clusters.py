"""Clusters: their numbers within each group, and the columns without their means."""

import numpy as np

from polarmed.kernels.compile import Counts, Flags, Floats, Ints


def _pairs(labels: Ints, group: Ints) -> Ints:
    return group * (labels.max(initial=0) + 1) + labels


def number_clusters(labels: Ints, group: Ints, n_groups: int) -> tuple[Counts, Ints]:
    """Number each group's clusters in order of first appearance, and count them."""
    _, first, inverse = np.unique(_pairs(labels, group), return_index=True, return_inverse=True)
    counts = np.bincount(group[first], minlength=n_groups)
    number = np.argsort(np.argsort(first))[inverse] - (np.cumsum(counts) - counts)[group]
    return number.astype(np.int32), counts


def alone_in_cluster(labels: Ints, group: Ints) -> Flags:
    _, inverse, sizes = np.unique(_pairs(labels, group), return_inverse=True, return_counts=True)
    return sizes[inverse] == 1


def remove_cluster_means(data: Floats, cluster: Counts, group: Ints) -> None:
    """In place. A column that is constant in a cluster becomes exactly zero there."""
    _, first, unit = np.unique(_pairs(cluster.astype(np.int64), group), True, True)
    sizes = np.bincount(unit)
    with np.errstate(invalid="ignore"):  # an infinite value stays one that is not finite
        for values in data:
            values -= values[first][unit]
            values -= (np.bincount(unit, values) / sizes)[unit]
