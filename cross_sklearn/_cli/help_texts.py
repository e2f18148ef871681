"""What ``--help`` says of each command: a summary, a description, and examples."""

OVERVIEW = """\
Estimate the values that you did not measure from those that you did.

  an experiment:      plan, then fill, then suggest
  a log of sensors:   fill --index
  maps or a scan:     fill
  how good it is:     evaluate
  a very large file:  compress, then expand

Each command has examples in its own help, as in: cross-sklearn fill --help"""

TEXTS = {
    "plan": (
        "choose the runs of an experiment",
        """\
Choose which combinations of some factors to run, and write them to a sheet in
random order, with an empty column for each result.""",
        """\
examples:
  Plan 12 of the 32 combinations of two factors:
    cross-sklearn plan --level heat=20:90:10 --level metal=Pd,Pt,Ni,Cu \\
        --value yield --budget 12 -o runs.xlsx

  Put a level that holds a comma in double quotes, inside single ones:
    cross-sklearn plan --level 'solvent=water,THF,"1,4-dioxane"' \\
        --level heat=20:90:10 --value yield --budget 12 -o runs.csv

  In the Windows command prompt, write
    --level "solvent=water,THF,\\"1,4-dioxane\\""
""",
    ),
    "fill": (
        "fill the gaps in an experiment, a log of sensors or an array file",
        """\
Estimate what is missing, with error bars. The input is never changed.

A sheet of runs comes back with a row for every combination of its factors.
A sheet of sensors (--index) or an array file comes back with its gaps filled.""",
        """\
examples:
  An experiment, with one row for each run:
    cross-sklearn fill runs.xlsx --value yield --bounds 0:100 -o full.xlsx

  A log, with one row for each time and one column for each sensor:
    cross-sklearn fill log.csv --index time --max-gap 6h -o filled.csv

  Maps, with a mask of the places to fill:
    cross-sklearn fill sea.nc --where land=0 -o filled.nc --std bars.nc""",
    ),
    "evaluate": (
        "test how well fill does on your own data",
        """\
Hide known values in the pattern of the real gaps, fill them, and print the
error beside that of plain methods, and how often the error bars held. It takes
the same input as fill, and changes nothing.""",
        """\
examples:
  A log of sensors, with a picture:
    cross-sklearn evaluate log.csv --index time --plot test.png

  An experiment:
    cross-sklearn evaluate runs.xlsx --value yield""",
    ),
    "suggest": (
        "choose the runs to do next, to learn most or to find the best",
        """\
Choose new runs from the results so far. They improve the estimates most, or
with --maximize or --minimize, are most likely to beat the best result.""",
        """\
examples:
  Five runs in search of the highest yield:
    cross-sklearn suggest runs.xlsx --value yield --maximize -n 5 -o next.xlsx""",
    ),
    "compress": (
        "approximate large array files, reading only a share of each",
        """\
Read a share of an array's entries, and write a small file from which all of
them can be estimated. This loses detail, and says how much. Give --budget,
--tol or --size.""",
        """\
examples:
  Read at most 2% of the entries:
    cross-sklearn compress cube.npy --budget 2% -o small.npz

  Read on until the relative error is 5%:
    cross-sklearn compress scan.nii.gz --tol 0.05""",
    ),
    "expand": (
        "write a compressed array out in full",
        "Write every entry of a compressed array to an ordinary array file.",
        """\
examples:
  Restore a cube in the number type that it had:
    cross-sklearn expand small.npz --dtype original -o restored.npy""",
    ),
    "info": (
        "describe saved .npz files, or give the shape of array files",
        "Print the shape of each file, and for a compressed one its size and its error.",
        """\
examples:
  Describe a compressed file and its source:
    cross-sklearn info small.npz cube.npy""",
    ),
    "demo": (
        "try the package on an aerial image, and save a picture",
        """\
Estimate an aerial image with 200 spectral bands from a few percent of its
values, and fill patches that were cut out of it. This needs the extra demo.""",
        """\
examples:
  Choose the name of the picture:
    cross-sklearn demo -o demo.png""",
    ),
}
