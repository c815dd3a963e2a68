"""Table 4 and the kurtosis counts: peaks that predict cancer, in ARCENE (NIPS 2003 feature selection challenge)."""

import numpy as np
from scipy import stats

from paper_checks.datasets import load_arcene, locate
from paper_checks.findings import Findings, Setting
from paper_checks.forests import accuracies, compare, describe_gaps, feature_ranks
from paper_checks.published import published


def check(setting: Setting) -> Findings:
    found, data = Findings(), load_arcene(locate("arcene", setting))
    kurtosis = stats.kurtosis(data[0][:, np.ptp(data[0], axis=0) > 0], fisher=False)
    for above, count in ((3, 6845), (5, 5185)):
        found.equal(f"Training features with kurtosis above {above}", count, np.sum(kurtosis > above), 0)
    paper = published(4).set_index("Method").iloc[:, : setting.size(2, 10)]
    case = (feature_ranks(data[0], data[1]), list(map(int, paper.columns)), data)
    runs = np.array(setting.map(accuracies, [case] * setting.size(3, 10), "Table 4"))
    compare(found, paper, runs, paper_runs=10)
    sampling = np.sqrt(runs.mean() * (1 - runs.mean()) / len(data[3]))
    found.details.append(describe_gaps(paper, sampling, "the standard error of an accuracy on these validation rows"))
    return found
