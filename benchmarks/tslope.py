"""What the range index responds to in the Challenge's records: ``python -m benchmarks.tslope``."""

import numpy as np
import pandas as pd
from sklearn.base import clone

from sktwa import Record, make_method
from sktwa.datasets import add_alternans, load_challenge2008

from ._common import data_dir, markdown_table, publish

# The band ends this far below alternans, in cycles/beat, as Welch's short segments smear its peak.
WITHOUT_ALTERNANS = (0.078, 0.4)
SMALL_UV = 10
ADDED_UV = (50, 200)


def measure(records: list[Record]) -> dict[str, float]:
    """Return how many records `tslope` flags, and their median RI with and without alternans."""
    method = make_method("tslope")
    beats, slopes = list(method[:-2].fit_transform(records)), method[-2]
    ri_db = slopes.transform(beats)
    blind_db = clone(slopes).set_params(band=WITHOUT_ALTERNANS).transform(beats)
    return {
        "number": len(records),
        "flagged": int(np.sum(ri_db > method[-1].threshold)),
        "median RI, dB": np.nanmedian(ri_db),
        "the same below 0.4 cycles/beat": np.nanmedian(blind_db),
    }


def main() -> None:
    """Measure, and write the table."""
    data = load_challenge2008(data_dir() / "twadb")
    table = pd.DataFrame({"record": data.records, "kind": data.kinds, "uv": data.amplitude_uv})
    synthetic, real = table[table["kind"] == "alternans"], table["record"][table["kind"] == "real"]
    groups = {
        "Synthetic, no alternans": table["record"][table["kind"] == "control"],
        f"Synthetic, up to {SMALL_UV} µV": synthetic["record"][synthetic["uv"] <= SMALL_UV],
        f"Synthetic, over {SMALL_UV} µV": synthetic["record"][synthetic["uv"] > SMALL_UV],
        "Real": real,
        **{f"Real, {uv} µV added": [add_alternans(one, uv) for one in real] for uv in ADDED_UV},
    }
    rows = [{"records": name} | measure(list(records)) for name, records in groups.items()]
    publish("validation/methods.md", "tslope", markdown_table(pd.DataFrame(rows), digits=0))


if __name__ == "__main__":
    main()
