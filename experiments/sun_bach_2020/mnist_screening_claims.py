"""What Sun and Bach (2020) say of Figure 5, in section 4.2. The runs have nothing random."""

from gaugebench.experiments.evidence import Answer, all_hold
from gaugebench.experiments.sun_bach_2020.rules import SAFETY, requires
from gaugebench.reports.claims import Claim, Finding
from gaugebench.runner.store.records import Records

ITERATIONS = 10_000  # where the paper halts every run


@requires(ITERATIONS)
def _certificate_lags(records: Records) -> Finding:
    weakest = {
        "the smallest λ": records.where(penalty="squared").frame.sort_values("value").iloc[0],
        "the largest C": records.where(penalty="ball").frame.sort_values("value").iloc[-1],
    }
    measured = "; ".join(
        f"{run['nonzeros']} nonzeros and {run['kept']:.0f} kept at {name}"
        for name, run in weakest.items()
    )
    return Finding(measured, all(run["nonzeros"] <= run["kept"] / 2 for run in weakest.values()))


@requires(ITERATIONS)
def _sparsity_costs_accuracy(records: Records) -> Finding:
    texts = []
    answers: list[Answer] = []
    for penalty, runs in records.frame.groupby("penalty", sort=False):
        is_sparse = runs["kept"] < runs["features"] / 10
        if is_sparse.nunique() == 1:
            texts.append(f"{penalty} has runs of one kind only")
            answers.append(None)
            continue
        sparse_error = runs["test_error"][is_sparse].min()
        other_error = runs["test_error"][~is_sparse].min()
        texts.append(f"{penalty} {sparse_error:.3f} against {other_error:.3f}")
        answers.append(sparse_error > other_error)
    return all_hold(f"least test error, sparse against other runs: {', '.join(texts)}", *answers)


CLAIMS = (
    SAFETY,
    Claim(
        "The iterate is much sparser than screening can certify",
        "often much lower, when λ is small or C is big",
        "At the smallest λ and at the largest C, the last iterate has at most half as many "
        "nonzeros as there are unscreened pixels.",
        _certificate_lags,
        where="Section 4.2, Figure 5",
        figures=("sparsity-and-error",),
    ),
    Claim(
        "Certified sparsity costs accuracy",
        "few features are left only where the error is higher, for all three penalties",
        "Under each penalty, every run that keeps under a tenth of the pixels has a higher test "
        "error than the best run that keeps more.",
        _sparsity_costs_accuracy,
        "The paper's text does not give the swept values, and ours must include both kinds of run.",
        where="Section 4.2, Figure 5",
        figures=("sparsity-and-error",),
    ),
)
