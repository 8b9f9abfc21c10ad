"""The cells of a collection on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from dendrobayes_support.errors import DendrobayesError
from validation.collection.job import Job, Outcome, run_job

_CONNECT_S = 15
_REMIND_S = 60
log = logging.getLogger("dendrobayes")


def _outcomes(client: Any, jobs: list[Job], address: str) -> Iterator[Outcome]:
    import distributed

    futures = {client.submit(run_job, job, pure=False): job for job in jobs}
    warned = -float("inf")
    while futures:
        # A cluster that scales with its load starts workers only now, so this is no reason to give up.
        if not client.nthreads() and time.monotonic() - warned > _REMIND_S:
            warned = time.monotonic()
            log.warning(
                f"The Dask scheduler at {address} has no workers, and {len(futures)} cells wait for one. "
                f"Start one with 'dask worker {address}', or stop with Ctrl-C."
            )
        with contextlib.suppress(TimeoutError):
            distributed.wait(list(futures), _CONNECT_S, return_when="FIRST_COMPLETED")
        for future in [each for each in futures if each.done()]:
            job = futures.pop(future)
            try:
                yield future.result()
            except CancelledError:
                raise
            except Exception as error:  # Whatever else the cluster raises costs only this cell.
                yield job, DendrobayesError(f"The Dask worker failed: {type(error).__name__}: {error}")


def on_cluster(jobs: list[Job], address: str) -> Iterator[Outcome]:
    try:
        import distributed
    except ImportError as error:
        raise DendrobayesError("--scheduler needs Dask. In the clone, run: pip install '.[cluster]'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise DendrobayesError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from error
    with client:
        try:
            yield from _outcomes(client, jobs, address)
        except Exception as error:
            # A client without a scheduler fails in several ways, depending on the moment.
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise DendrobayesError(
                f"The connection to the Dask scheduler at {address} was lost. The cells that were finished are kept: "
                "start the scheduler again, and repeat the command to run the others."
            ) from error
