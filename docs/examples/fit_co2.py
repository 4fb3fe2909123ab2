"""Fit an autocovariance to weekly CO₂ residuals from Mauna Loa, with their gaps.

Writes fit_co2.png. Needs statsmodels, which ships the data (public domain): C. D. Keeling and
T. P. Whorf (2004), in Trends: A Compendium of Data on Global Change, Carbon Dioxide Information
Analysis Center, Oak Ridge National Laboratory.
"""

import argparse
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize
from statsmodels.datasets import co2

import fftpdf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="fit one year, at three timescales")
quick = parser.parse_args().quick
fftpdf.configure(threads=1)  # matrices this small gain nothing from threads

# Fit the trend and the seasons to all 44 years, so that they take little from those in use.
record = co2.load_pandas().data["co2"].dropna()
weeks = np.asarray((record.index - record.index[0]).days // 7)
years = weeks * 7 / 365.25
seasons = [wave(2 * np.pi * n * years) for n in (1, 2, 3) for wave in (np.sin, np.cos)]
design = np.column_stack([np.vander(years, 4), *seasons, *(years * wave for wave in seasons)])
residuals = record - design @ np.linalg.lstsq(design, record)[0]

# Each likelihood costs k n³, so take the years with most gaps, and bin the longer lags.
used = np.isin(record.index.year, [1964] if quick else [1962, 1963, 1964])
edges = np.array([0, 1, 2, 4, 8, 16])
run = fftpdf.SeriesEstimator(weeks[used], bins=edges)
xi = run.measure(residuals[used])


def distribution(timescale, amplitude, noise):
    return run.distribution(lambda lag: amplitude * np.exp(-lag / timescale) + noise * (lag == 0))


def cost(logs, timescale):
    return -distribution(timescale, *np.exp(logs)).logpdf(xi)


# At each timescale, find the best amplitude and noise, starting from the previous ones.
timescales = np.geomspace(2, 256, 3 if quick else 15)
fits, start = [], np.log([0.1, 0.05])
for timescale in timescales:
    search = {"initial_simplex": start + 0.3 * np.eye(3, 2), "xatol": 0.02, "fatol": 0.002}
    fits.append(optimize.minimize(cost, start, (timescale,), "Nelder-Mead", options=search))
    start = fits[-1].x
loglike = -np.array([fit.fun for fit in fits])
top = loglike.argmax()
parameters = timescales[top], *np.exp(fits[top].x)
print("timescale {:.0f} weeks, amplitude {:.3f} ppm^2, noise {:.3f} ppm^2".format(*parameters))

figure, axes = plt.subplot_mosaic("aa;bc", figsize=(8, 5.4), layout="constrained")
axes["c"].semilogx(timescales, loglike - loglike[top], ".-", color="#1d4f80")
axes["c"].set(xlabel="timescale [weeks]", ylabel="profile log-likelihood")

best = distribution(*parameters)
bands = np.array([best.marginal([i]).ppf([0.025, 0.16, 0.84, 0.975]) for i in range(best.k)]).T
names = [f"{a}–{b - 1}" if b > a + 1 else f"{a}" for a, b in pairwise(edges)]
axes["b"].bar(names, bands[3] - bands[0], bottom=bands[0], color="#c3d8ec", label="95% of best fit")
axes["b"].bar(names, bands[2] - bands[1], bottom=bands[1], color="#4f8bc4", label="68%")
axes["b"].plot(names, xi, "ko", label="measured")
axes["b"].set(xlabel="lag [weeks]", ylabel="autocovariance [ppm²]")
axes["b"].use_sticky_edges = False
axes["b"].legend(fontsize="small")

axes["a"].plot(residuals[used].asfreq("7D"), ".-", color="#1d4f80", linewidth=0.6, markersize=3)
title = f"{used.sum()} of {np.ptp(weeks[used]) + 1} weeks at Mauna Loa (Keeling & Whorf 2004)"
axes["a"].tick_params(axis="x", labelsize="small")
axes["a"].set(title=title, ylabel="CO₂ residual [ppm]")
figure.savefig("fit_co2.png", dpi=90)
