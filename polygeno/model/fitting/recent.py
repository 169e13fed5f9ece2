"""The latest fits, kept because linkage asks for a site's up to three times.

A fit depends on the site's reads alone, so what is kept changes no result.
"""

import hashlib
import sys
import threading
from collections import OrderedDict

import numpy as np

from polygeno.core.arrays import Ints32
from polygeno.model.fitting.engine import SiteFits
from polygeno.model.fitting.fitter import SiteFitter

# Some thousands of sites of 200 samples: an amplicon panel, or a chromosome of GBS.
_MOST_BYTES = 64e6


class RecentFits:
    """Fits sites with their factors, unless it still has those fits. Threads can share one."""

    def __init__(self, fitter: SiteFitter) -> None:
        self._fitter, self._lock = fitter, threading.Lock()
        self._kept: OrderedDict[bytes, SiteFits] = OrderedDict()  # each of one site

    def fit(self, reads: Ints32) -> SiteFits:
        """Return arrays that the caller may change."""
        keys = [hashlib.sha1(site.tobytes(), usedforsecurity=False).digest() for site in reads]
        kept = list(map(self._kept.get, keys))
        fits = self._fitter.fit(reads[[own is None for own in kept]], factors=True)
        if not len(fits.other_labels):
            fits = fits._replace(other_labels=np.zeros_like(fits.posterior))
        fresh = (fits.take(slice(row, row + 1)) for row in range(len(fits.x)))
        sites = [own or next(fresh) for own in kept]
        most = _MOST_BYTES // sum(values.nbytes + sys.getsizeof(values) for values in sites[0])
        with self._lock:
            self._kept.update(zip(keys, sites, strict=True))
            while len(self._kept) > most:
                self._kept.popitem(last=False)
        return SiteFits._make(map(np.concatenate, zip(*sites, strict=True)))
