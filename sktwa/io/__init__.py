"""Reading ECGs from files and tables, and writing results without harm to them."""

from ._find import find_records
from ._read import read_record, read_st_episodes

__all__ = ["find_records", "read_record", "read_st_episodes"]
