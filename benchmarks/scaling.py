"""Writes docs/scaling.md: the command's memory on large books, and its speed on a Dask cluster."""

import tempfile
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.tools import duration, machine, publish, run_python, table
from gpupricer.cli.sample_books import desk_book

PIECE = 50_000
SIZES = (PIECE, 500_000, 5_000_000)


def write_books(folder: Path, count: int) -> None:
    pieces = (desk_book(PIECE, seed=seed) for seed in range(count // PIECE))
    book = pl.concat(pieces).with_row_index("trade_id").with_columns(pl.format("T{}", "trade_id"))
    book.write_csv(folder / "book.csv")
    book.write_parquet(folder / "book.parquet")


def main() -> None:
    memory, cluster = [], []
    with tempfile.TemporaryDirectory() as name:
        command = partial(run_python, "-m", "gpupricer", "backend=numba", folder=name)
        command()
        for count in SIZES:
            write_books(Path(name), count)
            runs = [
                command(f"book=book.{kind}", f"output=out.{kind}") for kind in ("csv", "parquet")
            ]
            memory.append(
                (f"{count:,}", *(f"{duration(elapsed)}, {peak:.0f} MiB" for elapsed, peak in runs))
            )
            for label, workers in (
                ("one process, `threads=1`", 0),
                ("Dask, 1 worker", 1),
                ("Dask, 2 workers", 2),
            ) * (count == SIZES[1]):
                executor = ("executor=dask", f"executor.workers={workers}") * (workers > 0)
                cluster.append(
                    (
                        label,
                        command("book=book.parquet", "output=out.parquet", "threads=1", *executor)[
                            0
                        ],
                    )
                )
    speeds = [(label, duration(time), f"{cluster[0][1] / time:.2f}") for label, time in cluster]
    publish(
        "scaling.md",
        f"""# Scaling

`scripts/benchmark scaling` writes this page. It ran on: {machine("distributed")}.
Each figure is one run of the whole command, from file to file, on distinct continuous trades as in
[performance](performance.md).

## Time and peak memory, on all cores

{table(("trades", "CSV", "Parquet"), memory)}

## A local Dask cluster

{SIZES[1]:,} trades, one thread for each worker, with the cluster's start-up included.
The scheduler and the client share the workers' cores. More than one machine has not been measured.

{table(("executor", "time", "speed over one process"), speeds)}
""",
    )


if __name__ == "__main__":
    main()
