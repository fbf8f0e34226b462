"""The driver. Every answer that the package gives, by any route, is found here.

    subjects → weigh_transients → learn_priors → diagnose → weigh_company → choose_models → infer

Routes differ only in the `Mapper`, which applies a stage to every subject: in a loop, in NumPy batches, or by `vmap`.
"""

from collections.abc import Callable

from .._backend.mappers import InBatches, Mapper, Members
from ..warmup.company import Company, weigh_company
from ..warmup.many_series import learn_priors
from .settings import Settings
from .stages import diagnose, infer, weigh_transients


def run_stages(
    subjects: Members,
    settings: Settings | None = None,
    mapper: Mapper | None = None,
    choose_models: Callable[[Members], Members] | None = None,
) -> tuple[Members, Members]:
    """The `Diagnostics` and the `Inference` of each subject.

    Args:
        subjects: A list of them or, for `Stacked`, one with a first axis.
        settings: What the user asked. None is for series that are derived from those of a result: each is then judged
            alone, and there is no inference on π.
        mapper: By default NumPy's.
        choose_models: Takes the diagnostics, and gives the subjects with the cells and the law that suit them.
    """
    mapper = mapper or InBatches()
    evidence = mapper.each(weigh_transients, subjects)
    if settings is None:
        return mapper.each(diagnose, subjects, evidence), None
    priors = mapper.jointly(
        learn_priors, lambda subject, own: (own.outliers, own.transforms.fit, subject.status == 0), subjects, evidence
    )
    diagnostics = mapper.each(diagnose, subjects, evidence, priors)
    del evidence  # it is as large as the values
    company = mapper.jointly(
        weigh_company, lambda subject, own: Company.own_part(subject.named, subject.status, own), subjects, diagnostics
    )
    subjects = choose_models(diagnostics) if choose_models else subjects
    return diagnostics, mapper.each(infer, subjects, diagnostics, company, settings=settings.for_inference())
