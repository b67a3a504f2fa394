"""The papers' three line fits. Each draws its figure and returns its numbers, by the names that page.md uses."""

import numpy as np
import pandas as pd

from navfilter import robust
from navfilter.robust.basis import range_basis
from navfilter.robust.thresholding import lss_batch, lss_cost

TRIALS = 100
GOOD, BAD, TRUTH = {"color": "0.45", "s": 12}, {"color": "tab:red", "marker": "x"}, {"color": "black", "ls": ":"}


def least_squares(A, y):
    return np.linalg.lstsq(A, y)[0]


def forty_points(figure):
    t = np.arange(40.0)
    A = np.column_stack([t, np.ones(40)])
    report, truth = robust.breakdown(A), A @ [0.5, 3]
    shift = max(A @ report.direction, A[::-1] @ report.direction, key=lambda h: abs(h[0]))  # heaviest on the left
    estimators = {
        "least squares": least_squares,
        "trimming": lambda A, y: robust.iterative_trimming(A, y).x,
        "RANSAC": lambda A, y: robust.ransac(A, y, 3.0, trials=50).x,
        "MSoD": lambda A, y: robust.msod(A, y).x,
    }

    def measured(bad, size, seed):
        return truth + np.random.default_rng(seed).normal(size=40) + size * shift / shift[0] * (t < bad)

    rows = []
    for bad in report.point + np.arange(-1, 2):
        for size in (50, 5000):
            trials = [measured(bad, size, seed) for seed in range(TRIALS)]
            errors = {name: [abs(A @ fit(A, y) - truth).max() for y in trials] for name, fit in estimators.items()}
            rows.append({"Bad points": bad, "Offset": size} | {name: np.median(e) for name, e in errors.items()})

    for axes, bad in zip(figure.subplots(1, 2, sharey=True), (report.point - 1, report.point + 1), strict=True):
        y = measured(bad, 100, 0)
        axes.scatter(t[bad:], y[bad:], **GOOD)
        axes.scatter(t[:bad], y[:bad], **BAD, label="bad points")
        for (name, fit), style in zip(estimators.items(), ("-", "-", "-", "--"), strict=True):
            axes.plot(t, A @ fit(A, y), style, label=name)
        axes.set(title=f"{bad} bad points", xlabel="t", ylabel="y")
    figure.axes[0].legend()
    return {
        "line_point": report.point,
        "line_rows": report.rows + 1,
        "line_share": abs(shift[: report.point]).sum() / abs(shift).sum(),
        "line_table": pd.DataFrame(rows),
    }


def two_hundred_points(figure):
    t = np.linspace(0, 1, 200)
    A, found = np.column_stack([np.ones(200), t]), []
    for seed in reversed(range(TRIALS)):  # the last is drawn
        random = np.random.default_rng(seed)
        bad = random.permutation(200) < 10
        y = random.normal(size=200) + bad * random.uniform(100, 200, 200)
        fit = robust.lss(A, y, 1.0)
        residuals = {"least squares": y - A @ least_squares(A, y), "LSS": fit.residual}
        found.append([[abs(r[~bad].mean()), r[~bad].std()] for r in residuals.values()])

    whole, near = figure.subplots(1, 2)
    for axes in (whole, near):
        axes.scatter(t[~bad], y[~bad], **GOOD)
        axes.scatter(t[bad], y[bad], **BAD, label="outliers")
        for name, residual in residuals.items():
            axes.plot(t, y - residual, label=name)
        axes.plot(t, 0 * t, **TRUTH, label="truth")
        axes.set(xlabel="t", ylabel="y")
    whole.set(title="All the points")
    near.set(title="Near the true line", ylim=(-5, 20))
    whole.legend(loc="center left", bbox_to_anchor=(0, 0.35))
    ours = np.mean(found, axis=0)
    table = {"Fit": list(residuals), "Mean, note": [7.39, 0.05], "Mean, ours": ours[:, 0]}
    return {"note_table": pd.DataFrame(table | {"σ, note": [2.75, 0.99], "σ, ours": ours[:, 1]})}


def ten_points(figure):
    z = np.arange(1.0, 11)
    A, bad = np.column_stack([z, np.ones(10)]), np.isin(z, [5, 9])
    y = A @ [1, 2] + np.random.default_rng(0).normal(0, 0.2, 10) + 12 * bad
    basis, _ = range_basis(A)
    lines = [lss_batch(basis, y[None], 1.0, tolerance=0.0, max_steps=steps)[0][0] @ basis for steps in range(30)]
    best = robust.lss(A, y, 1.0)
    excess = np.array([lss_cost(y - line, 1.0) for line in lines]) - best.objective

    fits, costs, outliers = figure.subplots(1, 3)
    fits.scatter(z[~bad], y[~bad], **GOOD)
    fits.scatter(z[bad], y[bad], **BAD)
    for step in (1, 2, 4):
        fits.plot(z, lines[step - 1], label=f"iteration {step}")
    fits.plot(z, A @ best.x, color="black", label="optimum")
    fits.set(title="The fit", xlabel="z", ylabel="y")
    fits.legend()
    costs.semilogy(np.arange(1, 21), excess[:20].clip(1e-14), marker=".")
    costs.set(title="Cost above the optimum", xlabel="iteration", xticks=[1, 5, 10, 15, 20])
    outliers.bar(z, best.s)
    outliers.set(title="The outlier vector s", xlabel="z", xticks=z)
    return {
        "lss_first_gap": abs(lines[0] - A @ least_squares(A, y)).max(),
        "lss_first": least_squares(A, y),
        "lss_best": best.x,
        "lss_steps": int(np.argmax(excess < 1e-6)) + 1,
        "lss_rises": int((np.diff(excess) > 1e-12).sum()),
        "lss_outliers": np.flatnonzero(best.s) + 1,
    }
