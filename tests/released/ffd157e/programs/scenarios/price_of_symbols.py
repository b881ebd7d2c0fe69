"""How far real symbols and short frames lift the error above the nominal CRB."""

import matplotlib.pyplot as plt
from options import run_options

import isacsim
from isacsim.report.style import COLUMN_INCHES, finish, journal_style, series_style

options = run_options(__file__, __doc__, trials=1000)
lengths = [32, 64, 128, 256]
sweep = {
    "frame.symbols": ["orthogonal", "gaussian", "qpsk"],
    "frame.sensing": ["orthogonal", "random"],
    "frame.length": lengths,
}
result = isacsim.simulate(isacsim.Scenario(name="The price of real symbols"), sweep=sweep, **options)
by_streams = result.summary.set_index(["frame.symbols", "frame.sensing", "frame.length"])["mse_over_crb"].unstack()
print("Mean MSE / CRB", by_streams.round(3), sep="\n")

with journal_style():
    figure, ax = plt.subplots(figsize=COLUMN_INCHES, layout="constrained")
    entries = [
        (ax.plot(lengths, ratios, **series_style(index))[0], " / ".join(streams))
        for index, (streams, ratios) in enumerate(by_streams.iterrows())
    ]
    ax.set_xscale("log", base=2)
    ax.set_xticks(lengths, lengths)
    finish(ax, "Frame length (symbols)\nlegend: symbols / sensing streams", "MSE / nominal CRB", entries)
    isacsim.save_figure(figure, result.folder / "figures" / "price")
print("Figure:", result.folder / "figures" / "price.pdf")
