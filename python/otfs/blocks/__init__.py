"""GNU Radio blocks: scheduler glue over phy and link. Use them as gnuradio.otfs.NAME."""

from importlib.util import find_spec

if find_spec("gnuradio.gr") is None:
    raise ImportError(
        "the OTFS blocks need GNU Radio 3.10, which this Python cannot import: install it "
        "(sudo apt-get install gnuradio) and use its Python; otfs_doctor.py can tell more"
    )
