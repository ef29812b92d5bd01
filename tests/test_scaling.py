"""Sampling and fitting give the same results in one process, a process pool and a Dask cluster."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import wfbridge as wf

BRIDGE = wf.Diffusion(gamma=100, h=0.3).bridge(0.01, 0.8, 0.1)
LOCI = [
    wf.TimeSeries([0, 0.05, 0.1], [40, 40, 40], counts)
    for counts in ([4, 15, 30], [20, 18, 23], [30, 12, 2])
]


@pytest.fixture(scope="module", params=["processes", "dask"])
def pool(request, tmp_path_factory):
    """Something with `submit`, whose workers start afresh and so share nothing with us."""
    if request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
            yield executor
        return
    from dask.distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    "sample",
    [BRIDGE.sample, functools.partial(LOCI[0].posterior_paths, wf.Diffusion(gamma=30))],
    ids=["bridge", "posterior"],
)
def test_pieces_of_a_sample_join_into_the_whole(pool, sample):
    pieces = [(0, 1), (1, 332), (333, 500), (833, 167)]
    jobs = [pool.submit(sample, n, rng=1, first=first, threads=1) for first, n in pieces]
    joined = np.concatenate([job.result().frequencies for job in jobs])
    np.testing.assert_array_equal(joined, sample(1000, rng=1).frequencies)


def test_fits_are_the_same(pool):
    jobs = [pool.submit(locus.fit) for locus in LOCI]
    assert [job.result() for job in jobs] == [locus.fit() for locus in LOCI]


def test_fits_of_a_batch_are_the_same(pool):
    assert pool.submit(wf.TimeSeries.fit_many, LOCI).result() == wf.TimeSeries.fit_many(LOCI)


def test_a_fit_does_not_depend_on_the_threads_of_blas_and_leaves_them_as_they_were():
    fits = []
    for threads in 1, 2:
        with threadpoolctl.threadpool_limits(threads):
            before = threadpoolctl.threadpool_info()
            fits.append(wf.TimeSeries.fit_many(LOCI))
            assert threadpoolctl.threadpool_info() == before
    assert fits[0] == fits[1]
