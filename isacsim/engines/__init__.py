"""Running a study's trials in this process, in workers or on Dask; hangs and crashes."""
