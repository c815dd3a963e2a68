"""Table 3 and Figure 1: pixels that predict a driver's gaze, in DrivFace.

The data are by Diaz-Chito, Hernández-Sabaté and López (2016). The paper's split and its 80 × 80 matrix are not
available, so each run here draws its own 70% split of faces cropped from the frames, and grey levels run from 0 to 1.
"""

import numpy as np

from paper_checks.datasets import load_drivface, locate
from paper_checks.findings import MEASURES, Findings, Setting
from paper_checks.forests import accuracies, compare, describe_gaps, feature_ranks
from paper_checks.published import published


def _one_split(rng: np.random.Generator, x: np.ndarray, y: np.ndarray, sizes: list[int]) -> tuple[np.ndarray, list]:
    train = rng.permutation(len(y)) < 0.7 * len(y)
    tables = feature_ranks(x[train], y[train])
    return accuracies(rng, tables, sizes, (x[train], y[train], x[~train], y[~train])), tables


def check(setting: Setting) -> Findings:
    found, (x, y) = Findings(), load_drivface(locate("drivface", setting))
    paper = published(3).set_index("Method").iloc[:, : setting.size(1, 6)]
    splits = setting.map(_one_split, [(x / 255, y, list(map(int, paper.columns)))] * setting.size(2, 10), "Table 3")
    runs = np.array([scores for scores, _ in splits])
    compare(found, paper, runs, paper_runs=1)  # the paper's ten forests share one split
    found.details.append(describe_gaps(paper, runs[:, 0].std(axis=0, ddof=1), "the standard deviation between splits"))
    axes = found.figure("drivface_scores", 2, 4, 9, 5.6, subplot_kw={"xticks": [], "yticks": []})
    for (above, below), measure, table in zip(axes.T, MEASURES, splits[0][1], strict=True):
        scores = above.imshow(table.statistic.to_numpy().reshape(80, 80))
        above.figure.colorbar(scores, ax=above, location="bottom", pad=0.02)
        above.set_title(measure)
        below.imshow(table["rank"].to_numpy().reshape(80, 80) <= 500, cmap="Greys")
    axes[0, 0].set_ylabel("score of each pixel")
    axes[1, 0].set_ylabel("the top 500, in black")
    axes[0, 0].figure.suptitle("How strongly each pixel of a face depends on the direction of gaze")
    return found
