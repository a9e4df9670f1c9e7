"""The files and options of SGNL, GstLAL's successor. lrexplore does not need it installed.

`open_files` reads one bin's files together, and `panels.mismatch` opens on the result. `options`
takes a configuration back. The readers were checked against sgnl 0.2.2 and gw-strike 0.0.5.
"""

from lrexplore.components.sgnl import Files, open_files
from lrexplore.components.sgnl_table import StoredSignalXi2
from lrexplore.io.sgnl.likelihood_ratio import LikelihoodRatio, read_likelihood_ratio
from lrexplore.io.sgnl.options import Options, options
from lrexplore.io.sgnl.svd_bank import SvdBank, read_svd_bank
from lrexplore.io.sgnl.triggers import read_triggers
from lrexplore.studies.sgnl import write_examples

__all__ = [
    "Files",
    "LikelihoodRatio",
    "Options",
    "StoredSignalXi2",
    "SvdBank",
    "open_files",
    "options",
    "read_likelihood_ratio",
    "read_svd_bank",
    "read_triggers",
    "write_examples",
]
